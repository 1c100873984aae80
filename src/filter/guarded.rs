//! A request for a guard's host, from its headers to its verdict.

use std::cell::Cell;
use std::rc::Rc;

use super::abi::{self, Action, Map};
use super::instance::{Instance, respond};
use crate::base::http::{Authority, Response};
use crate::guard::{RequestHead, Verdict, is_identity_header};

/// In an access log: `%FILTER_STATE(wasm.oidc_subject:PLAIN)%`.
const SUBJECT: &str = "oidc_subject";

/// Whether a verdict has let the request go upstream.
pub struct Guarded(Rc<Cell<bool>>);

impl Guarded {
    /// Judges the current request, whose stream is `id`. `None` if no guard names its host.
    ///
    /// Most verdicts come at once. One that has to wait is left with [`super::tasks::Tasks`].
    pub fn begin(instance: &Rc<Instance>, id: u32, end_of_stream: bool) -> Option<(Self, Action)> {
        let guards = &instance.provider.config().guards;
        if guards.all.is_empty() {
            return None;
        }
        let authority = abi::header(Map::RequestHeaders, ":authority");
        guards.on(&Authority::read(&authority.unwrap_or_default())).next()?;

        instance.envoy.wake();
        let Some(head) = abi::headers(Map::RequestHeaders) else {
            respond(&Response::new(500));
            return Some((Self(Rc::default()), Action::Pause));
        };
        let (owner, head) = (instance.clone(), RequestHead::new(head, !end_of_stream));
        let mut task = Box::pin(async move { owner.provider.judge(&owner.envoy, &head).await });
        let is_admitted = Rc::<Cell<bool>>::default();
        let action = match instance.tasks.start(id, task.as_mut()).map(enforce) {
            Some(true) => {
                is_admitted.set(true);
                Action::Continue
            }
            Some(false) => Action::Pause,
            None => {
                instance.tasks.add(id, Box::pin(enforce_later(task, is_admitted.clone())));
                Action::PauseAll
            }
        };
        Some((Self(is_admitted), action))
    }

    pub fn is_admitted(&self) -> bool {
        self.0.get()
    }
}

async fn enforce_later(verdict: impl Future<Output = Verdict>, is_admitted: Rc<Cell<bool>>) {
    if enforce(verdict.await) {
        is_admitted.set(true);
        abi::resume_request();
    }
}

/// Changes the current request's headers, or answers it. Says whether it is to go upstream.
fn enforce(Verdict { outcome, subject }: Verdict) -> bool {
    if let Some(subject) = subject {
        abi::set_property(SUBJECT, subject.as_bytes());
    }
    let admission = match outcome {
        Ok(admission) => admission,
        Err(response) => {
            respond(&response);
            return false;
        }
    };
    let is_changed =
        admission.removed().iter().all(|name| abi::remove_header(Map::RequestHeaders, name))
            && admission
                .set()
                .iter()
                .all(|(name, value)| abi::set_header(Map::RequestHeaders, name, value));
    // A header that is left as the client sent it could pass for an identity.
    if !is_changed {
        respond(&Response::new(500));
    }
    is_changed
}

/// Some servers merge trailers into the headers, where one could pass for an identity, or for a
/// token that the guard has checked (RFC 9110 §6.5.1). Says whether all such are gone.
pub fn remove_identity_trailers(instance: &Instance) -> bool {
    let guards = &instance.provider.config().guards.all;
    let is_unwanted = |name: &&String| *name == "authorization" || is_identity_header(guards, name);
    abi::headers(Map::RequestTrailers).is_some_and(|trailers| {
        let mut unwanted = trailers.iter().map(|(name, _)| name).filter(is_unwanted);
        unwanted.all(|name| abi::remove_header(Map::RequestTrailers, name))
    })
}
