//! What one load of a configuration finds.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fmt::Display;

use super::shape::Variant;
use crate::config::fault::Fault;
use crate::config::templates::Env;

/// Collects what one load finds.
pub struct Loader<'a> {
    pub env: Env<'a>,
    /// What a [`super::Shape::Open`] may be.
    pub open_variants: Vec<&'static Variant>,
    faults: RefCell<Vec<Fault>>,
    faulty_paths: RefCell<BTreeSet<String>>,
    warnings: RefCell<Vec<Fault>>,
    cluster_uses: RefCell<Vec<(String, String)>>,
}

impl<'a> Loader<'a> {
    pub fn new(env: Env<'a>, open_variants: Vec<&'static Variant>) -> Self {
        Self {
            env,
            open_variants,
            faults: RefCell::default(),
            faulty_paths: RefCell::default(),
            warnings: RefCell::default(),
            cluster_uses: RefCell::default(),
        }
    }

    /// Only the first fault at or under a path is told: the rest follow from it.
    pub fn fault(&self, path: &str, message: impl Display) {
        if !self.is_faulty(path) {
            self.faulty_paths.borrow_mut().insert(path.to_owned());
            let (path, message) = (path.to_owned(), message.to_string());
            self.faults.borrow_mut().push(Fault { path, message });
        }
    }

    /// Whether there is a fault at `path`, or under it.
    pub fn is_faulty(&self, path: &str) -> bool {
        let paths = self.faulty_paths.borrow();
        let from_here = paths.range(path.to_owned()..);
        let mut suffixes = from_here.map_while(|other| other.strip_prefix(path));
        suffixes.any(|suffix| suffix.is_empty() || suffix.starts_with(['.', '[']))
    }

    /// Notes that a setting works, but probably not as its author meant.
    pub fn warn(&self, path: &str, message: &str) {
        let (path, message) = (path.to_owned(), message.to_owned());
        self.warnings.borrow_mut().push(Fault { path, message });
    }

    pub fn take_warnings(&self) -> Vec<Fault> {
        self.warnings.take()
    }

    /// Notes that the setting at `path` names an Envoy cluster, for tools that know which exist.
    pub fn note_cluster(&self, path: &str, cluster: &str) {
        self.cluster_uses.borrow_mut().push((path.to_owned(), cluster.to_owned()));
    }

    pub fn take_cluster_uses(&self) -> Vec<(String, String)> {
        self.cluster_uses.take()
    }

    /// What was built, unless there has been a fault.
    pub fn finish<T>(&self, built: Option<T>) -> Result<T, Vec<Fault>> {
        let faults = self.faults.take();
        built.filter(|_| faults.is_empty()).ok_or(faults)
    }
}
