//! Reading a normalised document, with faults that know their path.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;
use std::time::Duration;

use serde_json::Value;

use super::Fault;
use super::fault::{item_path, member_path};
use crate::claims::Env;

/// Collects what one load finds.
pub struct Loader<'a> {
    pub env: Env<'a>,
    faults: RefCell<Vec<Fault>>,
    faulty_paths: RefCell<BTreeSet<String>>,
    warnings: RefCell<Vec<Fault>>,
    cluster_uses: RefCell<Vec<(String, String)>>,
}

impl<'a> Loader<'a> {
    pub fn new(env: Env<'a>) -> Self {
        Self {
            env,
            faults: RefCell::default(),
            faulty_paths: RefCell::default(),
            warnings: RefCell::default(),
            cluster_uses: RefCell::default(),
        }
    }

    pub fn root(&'a self, document: &'a Value) -> Node<'a> {
        Node { value: document, path: String::new(), loader: self }
    }

    /// Only the first fault at or under a path is told: the rest follow from it.
    pub fn fault(&self, path: &str, message: impl Display) {
        if !self.is_faulty(path) {
            self.faulty_paths.borrow_mut().insert(path.to_owned());
            let (path, message) = (path.to_owned(), message.to_string());
            self.faults.borrow_mut().push(Fault { path, message });
        }
    }

    fn is_faulty(&self, path: &str) -> bool {
        let paths = self.faulty_paths.borrow();
        let from_here = paths.range(path.to_owned()..);
        let mut suffixes = from_here.map_while(|other| other.strip_prefix(path));
        suffixes.any(|suffix| suffix.is_empty() || suffix.starts_with(['.', '[']))
    }

    pub fn finish<T>(&self, built: Option<T>) -> Result<T, Vec<Fault>> {
        let faults = self.faults.take();
        built.filter(|_| faults.is_empty()).ok_or(faults)
    }
}

/// A place in the document. One that is unset, or already at fault, gives `None` or nothing.
#[derive(Clone)]
pub struct Node<'a> {
    pub value: &'a Value,
    path: String,
    loader: &'a Loader<'a>,
}

impl<'a> Node<'a> {
    pub fn get(&self, name: &str) -> Self {
        let value = self.value.get(name).unwrap_or(&Value::Null);
        self.child(value, member_path(&self.path, name))
    }

    pub fn items(&self) -> impl Iterator<Item = Self> {
        let items = self.value.as_array().into_iter().flatten().enumerate();
        items.map(|(index, value)| self.child(value, item_path(&self.path, index)))
    }

    pub fn entries(&self) -> impl Iterator<Item = (&'a str, Self)> {
        let members = self.value.as_object().into_iter().flatten();
        members.map(|(name, value)| (&**name, self.child(value, member_path(&self.path, name))))
    }

    fn child(&self, value: &'a Value, path: String) -> Self {
        Self { value, path, loader: self.loader }
    }

    /// Whether the operator wrote this setting, well or not.
    pub fn is_written(&self) -> bool {
        !self.value.is_null() || self.is_faulty()
    }

    pub fn is_faulty(&self) -> bool {
        self.loader.is_faulty(&self.path)
    }

    /// This setting if it is written, else `inherited`.
    pub fn or(self, inherited: Self) -> Self {
        if self.is_written() { self } else { inherited }
    }

    pub fn str(&self) -> Option<&'a str> {
        self.value.as_str()
    }

    pub fn string(&self) -> Option<String> {
        self.str().map(str::to_owned)
    }

    pub fn strings(&self) -> Vec<String> {
        self.items().filter_map(|item| item.string()).collect()
    }

    pub fn flag(&self) -> Option<bool> {
        self.value.as_bool()
    }

    pub fn is_true(&self) -> bool {
        self.flag() == Some(true)
    }

    pub fn count(&self) -> Option<u32> {
        self.value.as_u64()?.try_into().ok()
    }

    pub fn duration(&self) -> Option<Duration> {
        self.value.as_u64().map(Duration::from_millis)
    }

    /// The name of an Envoy cluster, noted for tools that know which exist.
    pub fn cluster(&self) -> Option<String> {
        let name = self.string()?;
        let mut uses = self.loader.cluster_uses.borrow_mut();
        uses.push((self.path.clone(), name.clone()));
        Some(name)
    }

    pub fn cluster_uses(&self) -> Vec<(String, String)> {
        self.loader.cluster_uses.take()
    }

    pub fn env(&self) -> Env<'a> {
        self.loader.env
    }

    /// Parses this text, and makes an error its fault.
    pub fn parse<T, E: Display>(&self, parse: impl FnOnce(&'a str) -> Result<T, E>) -> Option<T> {
        self.ok(parse(self.str()?))
    }

    pub fn parse_each<T, E: Display>(&self, parse: impl Fn(&'a str) -> Result<T, E>) -> Vec<T> {
        self.items().filter_map(|item| item.parse(&parse)).collect()
    }

    pub fn ok<T, E: Display>(&self, result: Result<T, E>) -> Option<T> {
        result.map_err(|message| self.fault(message)).ok()
    }

    pub fn check(&self, condition: bool, message: &str) {
        if !condition {
            self.fault(message);
        }
    }

    /// Notes that this setting works, but probably not as its author meant.
    pub fn warn_if(&self, condition: bool, message: &str) {
        if condition {
            let (path, message) = (self.path.clone(), message.to_owned());
            self.loader.warnings.borrow_mut().push(Fault { path, message });
        }
    }

    pub fn warnings(&self) -> Vec<Fault> {
        self.loader.warnings.take()
    }

    pub fn fault(&self, message: impl Display) {
        self.loader.fault(&self.path, message);
    }
}
