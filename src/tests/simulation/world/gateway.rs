//! Two replicas of the real provider. This is the only part of the simulator that uses the product.

use std::cell::{Cell, RefCell};
use std::future::poll_fn;
use std::pin::pin;
use std::rc::Rc;
use std::task::Poll;

use super::crypto::sha256;
use super::document::document;
use super::network::Network;
use super::table::Table;
use super::web::{Reply, Request, split_url};
use crate::base::host::{
    self, Call, CallError, Completion, Host, Level, LocalFuture, MetricKind, SharedValue,
};
use crate::base::http::{self, Response};
use crate::base::time::Timestamp;
use crate::base::worker::{block_on, yield_now};
use crate::config::{self, Role};
use crate::endpoints::{self, Provider};
use crate::guard::RequestHead;
use crate::login::authenticators::TYPES;
use crate::login::factors::reseal;
use crate::runtime::context::Cx;
use crate::runtime::records::epoch;
use crate::tests::simulation::model::settings::{Flag, Settings};

/// With etcd the replicas are two Envoys. With the embedded store they are two workers of one.
pub struct Gateway {
    pub network: Rc<Network>,
    replicas: RefCell<Vec<Rc<Provider>>>,
    are_apart: bool,
    /// Each draw hashes it again.
    random: Cell<[u8; 32]>,
}

/// Envoy, as one request sees it.
struct Envoy<'a> {
    gateway: &'a Gateway,
    memory: &'a Table,
    certificate: Option<&'static str>,
    log: RefCell<Vec<String>>,
    has_hung_up: Rc<Cell<bool>>,
}

impl Gateway {
    pub fn new(network: Network, settings: &Settings) -> Self {
        let gateway = Self {
            network: Rc::new(network),
            replicas: RefCell::default(),
            are_apart: settings.has(Flag::Etcd),
            random: Cell::default(),
        };
        gateway.configure(settings);
        gateway
    }

    /// Requests that are under way finish with the old configuration. Every cache starts empty.
    pub fn configure(&self, settings: &Settings) {
        let start = |replica| match config::load(document(settings), &|_| None, TYPES) {
            Ok(Role::Provider(config)) => {
                Rc::new(Provider::new(*config, &self.envoy(replica, None)))
            }
            Ok(Role::Hold) => panic!("the document is the hold filter's"),
            Err(faults) => panic!("{:#?}", Vec::from_iter(faults.iter().map(ToString::to_string))),
        };
        self.replicas.replace(vec![start(0), start(1)]);
        // A worker remembers the embedded store's epoch, so that must not be made by a try that is
        // then rolled back.
        if !self.are_apart {
            let (provider, envoy, request) =
                (self.replica(0), self.envoy(0, None), Default::default());
            block_on(epoch(&Cx::new(&provider.runtime, &envoy, &request))).unwrap();
        }
    }

    pub fn lose_store(&self, settings: &Settings) {
        if self.are_apart {
            return self.network.etcd.0.clear();
        }
        self.network.memories[0].clear();
        self.configure(settings);
    }

    /// What Envoy's timer does, where that calls no one.
    pub fn sweep(&self) {
        if !self.are_apart {
            block_on(self.replica(0).maintain(&self.envoy(0, None)));
        }
    }

    /// What an operator does with `opctl reseal-factors`, before dropping a secret.
    pub fn reseal_factors(&self) {
        let (provider, table) = (self.replica(0), &self.network.services.factors);
        let (envoy, settings) = (self.envoy(0, None), provider.config().factors.as_ref().unwrap());
        for (key, data) in table.under("") {
            let (subject, id) = key.split_once('\n').unwrap();
            let data = reseal(&envoy, settings, subject, id, str::from_utf8(&data).unwrap());
            table.set(&key, Some(data.unwrap().into()));
        }
    }

    pub async fn send(&self, replica: usize, request: &Request) -> Reply {
        let (provider, envoy) = (self.replica(replica), self.envoy(replica, request.certificate));
        let mut task = pin!(answer(&provider, &envoy, request));
        let reply = poll_fn(|context| match task.as_mut().poll(context) {
            Poll::Pending if envoy.has_hung_up.get() => Poll::Ready(Reply::default()),
            progress => progress,
        });
        let reply = reply.await;
        Reply { log: envoy.log.take(), ..reply }
    }

    fn replica(&self, index: usize) -> Rc<Provider> {
        self.replicas.borrow()[index].clone()
    }

    fn envoy(&self, replica: usize, certificate: Option<&'static str>) -> Envoy<'_> {
        let memory = &self.network.memories[if self.are_apart { replica } else { 0 }];
        Envoy {
            gateway: self,
            memory,
            certificate,
            log: RefCell::default(),
            has_hung_up: Rc::default(),
        }
    }
}

/// Routes a request as the filter does.
async fn answer(provider: &Provider, envoy: &Envoy<'_>, request: &Request) -> Reply {
    let (authority, target) = split_url(&request.url);
    let head = [(":method", request.method), (":authority", authority), (":path", target)];
    let head =
        head.into_iter().chain(request.headers.iter().map(|(name, value)| (&**name, &**value)));
    let head: Vec<_> = head.map(|(name, value)| (name.to_owned(), value.into())).collect();
    let site = &provider.config().site;
    if let Some(route) =
        site.route(target.as_bytes()).filter(|_| site.answers_on(authority.as_bytes()))
    {
        let request =
            http::Request { body: request.body.clone().into(), ..http::Request::from_head(head) };
        return reply(endpoints::handle(provider, envoy, &request, route).await);
    }
    let head = RequestHead::new(head, false);
    if provider.config().guards.on(&head.authority).next().is_none() {
        return Reply { status: 404, ..Reply::default() };
    }
    let admission = match provider.judge(envoy, &head).await.outcome {
        Ok(admission) => admission,
        Err(response) => return reply(response),
    };
    let text =
        |(name, value): &(String, Vec<u8>)| (name.clone(), String::from_utf8_lossy(value).into());
    let kept = request.headers.iter().filter(|(name, _)| !admission.removed().contains(name));
    let forwarded = admission.set().iter().map(text).chain(kept.cloned()).collect();
    Reply { status: 200, forwarded: Some(forwarded), ..Reply::default() }
}

fn reply(response: Response) -> Reply {
    let headers = response.headers.into_iter().map(|(name, value)| (name.into(), value.into()));
    Reply {
        status: response.status,
        headers: headers.collect(),
        body: String::from_utf8(response.body).unwrap(),
        cause: response.error.map(|error| error.reason().to_owned()).unwrap_or_default(),
        ..Reply::default()
    }
}

impl Host for Envoy<'_> {
    fn now(&self) -> Timestamp {
        Timestamp::from_millis(self.gateway.network.clock.get())
    }

    fn fill_random(&self, bytes: &mut [u8]) -> bool {
        for chunk in bytes.chunks_mut(32) {
            self.gateway.random.update(sha256);
            chunk.copy_from_slice(&self.gateway.random.get()[..chunk.len()]);
        }
        true
    }

    fn call(&self, call: Call) -> LocalFuture<'static, Result<host::Reply, CallError>> {
        let (network, has_hung_up) = (self.gateway.network.clone(), self.has_hung_up.clone());
        Box::pin(async move {
            // Another request can overtake the call, and its reply too.
            yield_now().await;
            let (reply, hangs_up) = network.deliver(&call.cluster, &call.path, &call.body);
            has_hung_up.update(|earlier| earlier || hangs_up);
            yield_now().await;
            let (status, body) = reply.ok_or(CallError::Broken)?;
            Ok(host::Reply::new(status, body.to_string()))
        })
    }

    fn call_later(&self, call: Call, done: Completion) {
        done(self, block_on(self.call(call)));
    }

    fn shared_get(&self, key: &str) -> Option<SharedValue> {
        self.memory.get(key).map(|(value, revision)| SharedValue { value, revision })
    }

    fn shared_set(&self, key: &str, value: &[u8], revision: Option<u32>) -> bool {
        // As in Envoy, any revision will do for a key that is absent.
        let is_current = self.memory.get(key).is_none_or(|(_, own)| Some(own) == revision);
        if is_current {
            self.memory.set(key, Some(value.to_vec()));
        }
        is_current
    }

    fn sign(&self, _hash: &str, _private_key: &[u8], _message: &[u8]) -> Option<Vec<u8>> {
        None
    }

    fn property(&self, path: &[&str]) -> Option<Vec<u8>> {
        match path {
            ["source", "address"] => Some("192.0.2.1:50000".into()),
            ["connection", "uri_san_peer_certificate"] => self.certificate.map(Into::into),
            _ => None,
        }
    }

    fn logs(&self, _: Level) -> bool {
        true
    }

    fn log(&self, _: Level, message: &str) {
        self.log.borrow_mut().push(message.to_owned());
    }

    fn record(&self, _: MetricKind, _name: &str, _value: u64) {}
}
