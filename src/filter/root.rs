//! One instance of the filter on one thread: its configuration, and its timer.

use std::rc::Rc;

use proxy_wasm::hostcalls;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::envoy::Envoy;
use super::hold::Hold;
use super::instance::Instance;
use super::replies;
use super::stream::Stream;
use super::waiting::Waiting;
use super::watchdog::{self, Watchdog, Watched};
use crate::base::error::{Error, Result};
use crate::base::host::{Host, Level};
use crate::config::{self, Fault, Role, document};
use crate::endpoints::Provider;

/// With no instance it is the hold filter: Envoy sends no request to one that failed to configure.
pub struct Root {
    id: u32,
    instance: Option<Rc<Instance>>,
}

impl Root {
    pub fn new(id: u32) -> Self {
        Self { id, instance: None }
    }

    /// The store's sweep holds on to the instance, and has to be ended for that to go.
    fn drop_instance(&mut self) {
        if let Some(instance) = self.instance.take() {
            instance.waiting.cancel(self.id);
        }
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
        self.drop_instance();
        match self.load() {
            Ok(Role::Hold) => {}
            Ok(Role::Provider(config)) => {
                let provider = Provider::new(*config, &envoy);
                envoy.timer.start();
                let (watchdog, waiting) = (Watchdog::default(), Waiting::default());
                let instance = Rc::new(Instance { provider, envoy, watchdog, waiting });
                replies::deliver_to(&instance);
                self.instance = Some(instance);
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
        if !instance.waiting.has(self.id) {
            let owner = instance.clone();
            let sweep = async move { owner.provider.maintain(&owner.envoy).await };
            instance.waiting.add(self.id, Box::pin(sweep));
        }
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

impl Context for Root {}

impl Drop for Root {
    fn drop(&mut self) {
        self.drop_instance();
    }
}
