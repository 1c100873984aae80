//! Taking another issuer's word for a second factor.

use crate::base::encoding::{Object, values};
use crate::config::schema::{List, Node, Text, settings};

settings! {
    /// The values with which another issuer says that it has checked a second factor.
    CountsAsMfaSettings {
        /// Values of its amr claim, of which one is enough.
        amr: List<Text>;
        /// Values of its acr claim.
        acr: List<Text>;
    }
}

/// The values with which another issuer says that it has checked a second factor.
pub struct CountsAsMfa {
    amr: Vec<String>,
    pub acr: Vec<String>,
}

impl CountsAsMfa {
    pub fn read(node: &Node<CountsAsMfaSettings>) -> Self {
        Self { amr: node.amr().strings(), acr: node.acr().strings() }
    }

    pub fn is_empty(&self) -> bool {
        self.amr.is_empty() && self.acr.is_empty()
    }

    pub fn is_met_by(&self, claims: &Object) -> bool {
        [("amr", &self.amr), ("acr", &self.acr)].into_iter().any(|(name, wanted)| {
            let own = claims.get(name).map(values).unwrap_or_default();
            wanted.iter().any(|one| own.iter().any(|value| value == one))
        })
    }
}
