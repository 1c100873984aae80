//! App-specific authorization: the pipe that decides, and where those it refuses go.

use std::rc::Rc;

use regex_lite::Regex;

use super::Pipe;
use super::node::Node;
use super::upstream::{Pipes, absolute_uri, is_path};

pub struct Authorization {
    pub pipe: Rc<Pipe>,
    failed_redirects: Vec<(Regex, String)>,
    fail_location: Option<String>,
}

impl Authorization {
    pub(super) fn read(node: &Node, pipes: &Pipes) -> Option<Self> {
        let rule = |rule: Node| {
            let pattern = rule.get("pattern").parse(whole_match);
            pattern.zip(rule.get("target").parse(location))
        };
        Some(Self {
            failed_redirects: node.get("failed_redirect").items().filter_map(rule).collect(),
            fail_location: node.get("fail_location").parse(location),
            pipe: pipes.named(&node.get("pipe_id"))?,
        })
    }

    /// Where a user goes whom the pipe refused with `message`.
    pub fn location_for(&self, message: &str) -> Option<&str> {
        let rule = self.failed_redirects.iter().find(|(pattern, _)| pattern.is_match(message));
        rule.map(|(_, target)| &**target).or(self.fail_location.as_deref())
    }
}

fn whole_match(pattern: &str) -> Result<Regex, String> {
    // Alone first, or `a)|(b` would slip out of the anchors.
    let regex = Regex::new(pattern).and_then(|_| Regex::new(&format!(r"\A(?s:{pattern})\z")));
    regex.map_err(|error| format!("is not a regular expression: {error}"))
}

fn location(text: &str) -> Result<String, &'static str> {
    if !is_path(text) {
        absolute_uri(text)?;
    }
    Ok(text.to_owned())
}
