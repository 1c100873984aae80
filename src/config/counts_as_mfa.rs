//! Taking another issuer's word for a second factor.

use super::schema::{Node, settings};
use crate::base::encoding::{Object, values};

/// The values with which another issuer says that it has checked a second factor.
pub struct CountsAsMfa {
    amr: Vec<String>,
    pub acr: Vec<String>,
}

impl CountsAsMfa {
    pub(super) fn read(node: &Node<settings::CountsAsMfa>) -> Self {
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
