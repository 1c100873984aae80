//! The global state of one authorization.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::encoding::Object;

/// What each source returned. They are kept apart so that nothing is stored twice.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct GlobalState {
    /// From the authenticator.
    #[serde(skip_serializing_if = "Object::is_empty")]
    pub identity: Object,
    /// From `pipe_id`.
    #[serde(skip_serializing_if = "Object::is_empty")]
    pub item: Object,
    /// From the authorization pipe, and then the resolve pipe.
    #[serde(rename = "later", skip_serializing_if = "Object::is_empty")]
    pub overrides: Object,
}

impl GlobalState {
    /// The state before any pipe has been asked.
    pub fn of(identity: Object) -> Self {
        Self { identity, ..Self::default() }
    }

    /// A value of `exports`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        let layers = [&self.overrides, &self.item, &self.identity];
        layers.into_iter().find_map(|layer| layer.get(name))
    }

    /// All of `exports`.
    pub fn merged(&self) -> Object {
        let layers = [&self.identity, &self.item, &self.overrides];
        layers.into_iter().flat_map(Object::clone).collect()
    }
}
