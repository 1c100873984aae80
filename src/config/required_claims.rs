//! `required_claims`, which means the same on an authenticator, an application, a guard and a rule.

use crate::base::codec::{Object, values};

/// The names in `required` whose values `claims` lacks. With a list on either side, one value in
/// common is enough.
pub fn unmet_claims<'a>(required: &'a Object, claims: &Object) -> impl Iterator<Item = &'a str> {
    let unmet = required.iter().filter(|(name, wanted)| {
        let own = claims.get(*name).map(values).unwrap_or_default();
        !values(wanted).iter().any(|one| own.contains(one))
    });
    unmet.map(|(name, _)| name.as_str())
}
