//! One instance of the filter on one thread: its configuration, and its timer.

use std::rc::Rc;
use std::time::Duration;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::ContextType;

use super::envoy::Envoy;
use super::hold::Hold;
use super::stream::Stream;
use super::watchdog::Watchdog;
use crate::config::{self, Fault, Role, document};
use crate::host::{Host, Level};
use crate::provider::Provider;

/// Paces the store's sweep, the watchdog and back-channel logout.
const TICK: Duration = Duration::from_millis(200);

/// What a provider's streams share.
pub struct Instance {
    pub provider: Provider,
    pub envoy: Envoy,
    pub watchdog: Watchdog,
}

/// With no instance it is the hold filter: Envoy sends no request to one that failed to configure.
#[derive(Default)]
pub struct Root {
    instance: Option<Rc<Instance>>,
}

impl Root {
    fn load(&self) -> Result<Role, Vec<Fault>> {
        let bytes = self.get_plugin_configuration().unwrap_or_default();
        let document = document::parse(&bytes).map_err(|fault| vec![fault])?;
        config::load(document, &|name| std::env::var(name).ok())
    }
}

impl RootContext for Root {
    fn on_configure(&mut self, _size: usize) -> bool {
        let envoy = Envoy::new();
        match self.load() {
            Ok(Role::Hold) => self.instance = None,
            Ok(Role::Provider(config)) => {
                let provider = Provider::new(*config, &envoy);
                self.instance =
                    Some(Rc::new(Instance { provider, envoy, watchdog: Watchdog::default() }));
                self.set_tick_period(TICK);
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
        let Some(instance) = &self.instance else { return };
        instance.envoy.tick();
        instance.provider.maintain(&instance.envoy);
        // Last, since it switches to other contexts.
        instance.watchdog.check(instance);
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
    }
}
