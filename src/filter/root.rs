//! One instance of the filter on one thread: its configuration, and its timer.

use std::rc::Rc;

use super::abi::{self, Buffer};
use super::envoy::Envoy;
use super::instance::Instance;
use super::stream::Stream;
use super::watchdog::{self, Watched};
use crate::base::error::{Error, Result};
use crate::base::host::{Host, Level};
use crate::config::{self, Fault, Role, document};
use crate::endpoints::Provider;
use crate::login::authenticators::TYPES;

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
            instance.tasks.cancel(self.id);
        }
    }

    /// The context for the request `id`. `None` at the hold filter.
    pub fn stream(&self, id: u32) -> Option<Stream> {
        self.instance.clone().map(|instance| Stream::new(id, instance))
    }

    /// Loads the configuration, which has `length` bytes. `false` has Envoy refuse it.
    pub fn on_configure(&mut self, length: usize) -> bool {
        let envoy = Envoy::new();
        self.drop_instance();
        match load(length) {
            Ok(Role::Hold) => {}
            Ok(Role::Provider(config)) => {
                let provider = Provider::new(*config, &envoy);
                envoy.timer.start();
                self.instance = Some(Instance::new(provider, envoy));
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

    pub fn on_tick(&self) {
        let Some(instance) = self.instance.clone() else { return };
        let envoy = &instance.envoy;
        envoy.wake();
        let are_chores_due = envoy.timer.are_chores_due(envoy.now());
        envoy.timer.set_hurried(envoy.signing_queue.next_slice());
        if !are_chores_due {
            return instance.tasks.poll_while(|| envoy.signing_queue.can_serve());
        }
        if !instance.tasks.has(self.id) {
            let owner = instance.clone();
            let sweep = async move { owner.provider.maintain(&owner.envoy).await };
            instance.tasks.add(self.id, Box::pin(sweep));
        }
        instance.tasks.poll_all();
        for (id, Watched { endpoint, request, .. }) in
            instance.watchdog.take_overdue(&instance.envoy)
        {
            if abi::set_effective_context(id) {
                instance.refuse(endpoint, &request, Error::internal(watchdog::MISSING));
            }
        }
    }
}

fn load(length: usize) -> Result<Role, Vec<Fault>> {
    let bytes = abi::buffer(Buffer::PluginConfiguration, length).unwrap_or_default();
    let document = document::parse(&bytes).map_err(|fault| vec![fault])?;
    config::load(document, &|name| std::env::var(name).ok(), TYPES)
}

impl Drop for Root {
    fn drop(&mut self) {
        self.drop_instance();
    }
}
