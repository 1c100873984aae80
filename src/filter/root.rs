//! One instance of the filter on one thread: its configuration, and its timer.

use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::envoy::Envoy;
use super::hold::Hold;
use super::instance::Instance;
use super::stream::Stream;
use super::waiting::Waiting;
use super::watchdog::{self, Watchdog, Watched};
use crate::base::error::{Error, Result};
use crate::base::host::{Host, Level, LocalFuture};
use crate::base::task::poll_once;
use crate::config::{self, Fault, Role, document};
use crate::endpoints::Provider;

/// With no instance it is the hold filter: Envoy sends no request to one that failed to configure.
#[derive(Default)]
pub struct Root {
    instance: Option<Rc<Instance>>,
    /// The store's sweep, while it waits for a call.
    maintenance: Option<LocalFuture<'static, ()>>,
}

impl Root {
    fn poll_maintenance(&mut self) {
        self.maintenance.take_if(|task| poll_once(task.as_mut()).is_some());
    }

    fn load(&self) -> Result<Role, Vec<Fault>> {
        let bytes = self.get_plugin_configuration().unwrap_or_default();
        let document = document::parse(&bytes).map_err(|fault| vec![fault])?;
        config::load(document, &|name| std::env::var(name).ok())
    }
}

impl RootContext for Root {
    fn on_configure(&mut self, _size: usize) -> bool {
        let envoy = Envoy::new();
        self.maintenance = None;
        match self.load() {
            Ok(Role::Hold) => self.instance = None,
            Ok(Role::Provider(config)) => {
                let provider = Provider::new(*config, &envoy);
                envoy.timer.start();
                self.instance = Some(Rc::new(Instance {
                    provider,
                    envoy,
                    watchdog: Watchdog::default(),
                    waiting: Waiting::default(),
                }));
            }
            Err(faults) => {
                for fault in faults {
                    envoy.log(Level::Error, &format!("configuration fault: {fault}"));
                }
                return false;
            }
        }
        true
    }

    fn on_tick(&mut self) {
        let Some(instance) = self.instance.clone() else { return };
        let envoy = &instance.envoy;
        envoy.wake();
        let are_chores_due = envoy.timer.are_chores_due(envoy.now());
        envoy.timer.set_hurried(envoy.turns.next_slice());
        if !are_chores_due {
            return instance.waiting.poll_while(|| envoy.turns.can_serve());
        }
        envoy.callouts.start_deferred(envoy);
        self.maintenance.get_or_insert_with(|| {
            let instance = instance.clone();
            Box::pin(async move { instance.provider.maintain(&instance.envoy).await })
        });
        self.poll_maintenance();
        // Last, since these switch to other contexts.
        instance.waiting.poll_all();
        for (id, Watched { endpoint, request, .. }) in
            instance.watchdog.take_overdue(&instance.envoy)
        {
            if hostcalls::set_effective_context(id).is_ok() {
                instance.refuse(endpoint, &request, Error::internal(watchdog::MISSING));
            }
        }
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    fn create_http_context(&self, id: u32) -> Option<Box<dyn HttpContext>> {
        Some(match &self.instance {
            Some(instance) => Box::new(Stream::new(id, instance.clone())),
            None => Box::new(Hold),
        })
    }
}

impl Context for Root {
    fn on_http_call_response(
        &mut self,
        token: u32,
        headers: usize,
        body_size: usize,
        _trailers: usize,
    ) {
        if let Some(instance) = &self.instance {
            instance.envoy.wake();
            instance.envoy.callouts.complete(&instance.envoy, token, headers, body_size);
        }
        self.poll_maintenance();
        if let Some(instance) = &self.instance {
            instance.waiting.poll_all();
        }
    }
}
