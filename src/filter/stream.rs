//! One HTTP request. If it is the provider's, this reads it, runs its endpoint, and replies once.
//! Any other is left to [`Guarded`].

use std::rc::Rc;

use super::abi::{self, Action, Buffer, Map};
use super::guarded::{self, Guarded};
use super::hold;
use super::instance::{Instance, respond};
use crate::base::error::Error;
use crate::base::host::{Host, Level};
use crate::base::http::{Method, Request, Response, body_too_large};
use crate::base::limits;
use crate::config::Route;
use crate::endpoints::{self, unguarded};

/// The filter's context for one request. Envoy makes one for all of its traffic.
pub struct Stream {
    id: u32,
    instance: Rc<Instance>,
    phase: Phase,
}

enum Phase {
    /// Not the provider's.
    Passing,
    Guarded(Guarded),
    Reading(Box<Upload>),
    /// Its task is, or was, with [`super::tasks::Tasks`].
    Running,
    Answered,
}

/// A request whose body is still arriving.
struct Upload {
    route: Route,
    request: Request,
    /// How much of the body Envoy has buffered.
    buffered: usize,
    is_watched: bool,
}

impl Stream {
    pub fn new(id: u32, instance: Rc<Instance>) -> Self {
        Self { id, instance, phase: Phase::Passing }
    }

    /// All of Envoy's traffic comes through here, and most of it leaves after one host call.
    fn claim(&self) -> Option<(Route, Request)> {
        let site = &self.instance.provider.config().site;
        let target = abi::header(Map::RequestHeaders, ":path")?;
        let route = site.route(&target)?;
        if !site.answers_on(&abi::header(Map::RequestHeaders, ":authority")?) {
            return None;
        }
        let request = if route.endpoint.is_public() {
            let method = Method::parse(&abi::header(Map::RequestHeaders, ":method")?);
            Request { method, ..Request::default() }
        } else {
            // Headers that cannot be read leave no method, and the endpoint refuses that.
            Request::from_head(abi::headers(Map::RequestHeaders).unwrap_or_default())
        };
        Some((route.clone(), request))
    }

    fn watch_unguarded(&self) {
        let Instance { provider, envoy, .. } = &*self.instance;
        if provider.unguarded.is_sample(provider.config()) {
            let head = abi::headers(Map::RequestHeaders).unwrap_or_default();
            unguarded::inspect(provider.config(), envoy, &head);
        }
    }

    /// Whether the body is to go on upstream, and is none of the provider's business.
    fn is_passing(&self) -> bool {
        match &self.phase {
            Phase::Passing => true,
            Phase::Guarded(guarded) => guarded.is_admitted(),
            _ => false,
        }
    }

    fn await_body(&mut self, route: Route, request: Request) -> Action {
        let instance = &self.instance;
        let length = request.header("content-length").and_then(|length| length.parse::<u64>().ok());
        // At once, so that Envoy buffers none of it.
        if length.is_some_and(|length| length > limits::BODY as u64) {
            instance.refuse(route.endpoint, &request, body_too_large());
            return Action::Pause;
        }
        let config = instance.provider.config();
        let (action, is_watched) = if config.use_hold_filter {
            if !hold::ask(&request, config.site.path(route.endpoint)) {
                let error =
                    Error::internal("Envoy did not let the request's credentials be removed");
                instance.refuse(route.endpoint, &request, error);
                return Action::Pause;
            }
            (Action::Continue, false)
        } else {
            (
                Action::Pause,
                instance.watchdog.watch(&instance.envoy, self.id, route.endpoint, &request),
            )
        };
        self.phase = Phase::Reading(Box::new(Upload { route, request, buffered: 0, is_watched }));
        action
    }

    /// `buffered` is unknown at the trailers.
    pub fn on_body(&mut self, buffered: Option<usize>, is_complete: bool) -> Action {
        let mut reading = match std::mem::replace(&mut self.phase, Phase::Answered) {
            Phase::Reading(reading) => reading,
            other => {
                self.phase = other;
                return if self.is_passing() { Action::Continue } else { Action::Pause };
            }
        };
        let instance = &self.instance;
        instance.envoy.wake();
        instance.watchdog.body_arrived();
        let timed_out =
            std::mem::take(&mut reading.is_watched) && !instance.watchdog.release(self.id);
        reading.buffered = buffered.unwrap_or(reading.buffered);
        if timed_out {
            // The watchdog has answered.
        } else if instance.provider.config().use_hold_filter && !hold::is_held() {
            instance.refuse(
                reading.route.endpoint,
                &reading.request,
                Error::internal(hold::MISSING),
            );
        } else if reading.buffered > limits::BODY {
            instance.refuse(reading.route.endpoint, &reading.request, body_too_large());
        } else if is_complete {
            reading.request.body =
                abi::buffer(Buffer::RequestBody, reading.buffered).unwrap_or_default();
            self.run(reading.route, reading.request);
        } else {
            self.phase = Phase::Reading(reading);
        }
        Action::Pause
    }

    fn run(&mut self, route: Route, request: Request) {
        let instance = self.instance.clone();
        let mut task = Box::pin(async move {
            respond(
                &endpoints::handle(&instance.provider, &instance.envoy, &request, &route).await,
            );
        });
        if self.instance.tasks.start(self.id, task.as_mut()).is_none() {
            self.phase = Phase::Running;
            self.instance.tasks.add(self.id, task);
        }
    }

    pub fn on_request_headers(&mut self, end_of_stream: bool) -> Action {
        self.instance.provider.check_scheme(&self.instance.envoy);
        let Some((route, request)) = self.claim() else {
            self.instance.envoy.signing_queue.note_traffic();
            let Some((guarded, action)) = Guarded::begin(&self.instance, self.id, end_of_stream)
            else {
                self.watch_unguarded();
                return Action::Continue;
            };
            self.phase = Phase::Guarded(guarded);
            return action;
        };
        self.phase = Phase::Answered;
        self.instance.envoy.wake();
        if !end_of_stream && route.endpoint.reads_body(request.method) {
            return self.await_body(route, request);
        }
        self.run(route, request);
        Action::Pause
    }

    pub fn on_request_trailers(&mut self) -> Action {
        if matches!(self.phase, Phase::Guarded(_))
            && !guarded::remove_identity_trailers(&self.instance)
        {
            self.instance.tasks.cancel(self.id);
            self.phase = Phase::Answered;
            respond(&Response::new(500));
        }
        self.on_body(None, true)
    }

    /// If someone else has answered, as Envoy does on a time-out, the provider must not.
    pub fn on_response_headers(&mut self) {
        if matches!(self.phase, Phase::Guarded(_) | Phase::Running) {
            self.instance.tasks.cancel(self.id);
        } else if matches!(self.phase, Phase::Reading(_)) {
            let instance = &self.instance;
            if instance.provider.config().use_hold_filter && !hold::is_held() {
                instance.envoy.log(Level::Warn, hold::MISSING);
            }
            instance.watchdog.release(self.id);
            self.phase = Phase::Answered;
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        match self.phase {
            Phase::Reading(_) => drop(self.instance.watchdog.release(self.id)),
            Phase::Guarded(_) | Phase::Running => self.instance.tasks.cancel(self.id),
            _ => {}
        }
    }
}
