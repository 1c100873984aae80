//! Claim and header maps: any JSON, with templates for strings.

use std::rc::Rc;

use serde_json::Value;

use super::facts::{Facts, RequestField};
use super::template::Template;
use crate::base::encoding::Object;

/// One value in a claim map.
#[derive(Debug, PartialEq)]
pub enum Mapping {
    Constant(Value),
    Template(Template),
    Array(Vec<Mapping>),
    Object(ClaimMap),
}

impl Mapping {
    /// `None` if this is a template with no value.
    pub fn render(&self, facts: &Facts) -> Option<Value> {
        match self {
            Self::Constant(value) => Some(value.clone()),
            Self::Template(template) => template.render(facts),
            Self::Array(items) => {
                Some(items.iter().filter_map(|item| item.render(facts)).collect())
            }
            Self::Object(members) => Some(members.render(facts).into()),
        }
    }

    /// Adds to `fields` those that this reads.
    pub fn note_request_fields(&self, fields: &mut Vec<RequestField>) {
        match self {
            Self::Constant(_) => {}
            Self::Template(template) => {
                for field in template.request_fields() {
                    if !fields.contains(field) {
                        fields.push(field.clone());
                    }
                }
            }
            Self::Array(items) => items.iter().for_each(|item| item.note_request_fields(fields)),
            Self::Object(members) => members.note_request_fields(fields),
        }
    }
}

/// Cheap to clone, since every application starts from the provider's maps.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ClaimMap(Vec<(Rc<str>, Rc<Mapping>)>);

impl ClaimMap {
    pub fn insert(&mut self, name: &str, mapping: Mapping) {
        self.remove(name);
        self.0.push((name.into(), Rc::new(mapping)));
    }

    pub fn remove(&mut self, name: &str) -> Option<Rc<Mapping>> {
        let index = self.0.iter().position(|(own, _)| **own == *name)?;
        Some(self.0.remove(index).1)
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|(name, _)| &**name)
    }

    /// A member with no value is left out.
    pub fn render(&self, facts: &Facts) -> Object {
        let mut rendered = Object::new();
        self.render_over(&mut rendered, facts);
        rendered
    }

    /// Lays the members over `claims`. One with no value leaves what is there. One whose value is not
    /// of its standard type removes it, or `email_verified: "no"` would let an upstream's `true` show.
    pub fn render_over(&self, claims: &mut Object, facts: &Facts) {
        for (name, mapping) in &self.0 {
            match (mapping.render(facts), &**mapping) {
                (None, _) => None,
                (Some(Value::Null), Mapping::Template(_)) => claims.remove(&**name),
                (Some(value), _) => claims.insert(String::from(&**name), value),
            };
        }
    }

    pub fn note_request_fields(&self, fields: &mut Vec<RequestField>) {
        for (_, mapping) in &self.0 {
            mapping.note_request_fields(fields);
        }
    }
}
