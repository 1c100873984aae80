//! App-specific authorization: the pipe that decides, and where those it refuses go.

use std::rc::Rc;

use regex_lite::Regex;

use super::settings::{FailedRedirectSettings, PolicySettings};
use crate::base::encoding::Object;
use crate::config::required_claims::read_required_claims;
use crate::config::schema::{Node, whole_match};
use crate::config::services::{Pipe, Pipes};
use crate::config::urls::{absolute_uri, is_path};

/// Who may use an application: its `authorization` and its `required_claims`.
#[derive(Clone)]
pub struct Authorization {
    pub pipe: Option<Rc<Pipe>>,
    pub required_claims: Object,
    /// Where a refused user goes, unless a pattern says otherwise.
    pub fail_location: Option<String>,
    failed_redirects: Vec<(Regex, String)>,
}

impl Authorization {
    pub fn read(rp: &Node<PolicySettings>, pipes: &Pipes) -> Self {
        let node = rp.authorization();
        let decides_alone =
            rp.required_claims().is_written() && !node.failed_redirect().is_written();
        node.pipe_id().check(
            node.pipe_id().is_written() || !node.value.is_object() || decides_alone,
            "is required",
        );
        let rule = |rule: Node<FailedRedirectSettings>| {
            let pattern = rule.pattern().parse(whole_match);
            pattern.zip(rule.target().parse(location))
        };
        Self {
            failed_redirects: node.failed_redirect().items().filter_map(rule).collect(),
            fail_location: node.fail_location().parse(location),
            pipe: pipes.named(&node.pipe_id()),
            required_claims: read_required_claims(&rp.required_claims()),
        }
    }

    /// Where a user goes whom the pipe refused with `message`.
    pub fn location_for(&self, message: &str) -> Option<&str> {
        let rule = self.failed_redirects.iter().find(|(pattern, _)| pattern.is_match(message));
        rule.map(|(_, target)| &**target).or(self.fail_location.as_deref())
    }
}

fn location(text: &str) -> Result<String, &'static str> {
    if !is_path(text) {
        absolute_uri(text)?;
    }
    Ok(text.to_owned())
}
