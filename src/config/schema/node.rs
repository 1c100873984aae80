//! Reading a normalised document, with faults that know their path.

use std::fmt::Display;
use std::marker::PhantomData;
use std::time::Duration;

use serde_json::Value;

use super::loader::Loader;
use super::shape::TAG;
use super::types::{
    Count, Flag, KeyText, List, Map, Named, OneOf, Setting, Size, Span, Templated, Text,
};
use crate::base::encoding::is_name_char;
use crate::config::fault::{item_path, member_path};
use crate::config::templates::Env;

/// A place in the document, where a setting of type `S` is declared.
///
/// One that is not written, or is already at fault, reads as its declared default, or else as nothing.
pub struct Node<'a, S> {
    pub value: &'a Value,
    default: Option<&'static str>,
    path: String,
    loader: &'a Loader<'a>,
    setting: PhantomData<S>,
}

impl<'a, S> Node<'a, S> {
    /// The document as a whole.
    pub fn root(document: &'a Value, loader: &'a Loader<'a>) -> Self {
        Self { value: document, default: None, path: String::new(), loader, setting: PhantomData }
    }

    /// For the accessors that `settings!` writes. Other code reaches a setting through those.
    pub fn field<T>(&self, name: &str, default: Option<&'static str>) -> Node<'a, T> {
        let value = self.value.get(name).unwrap_or(&Value::Null);
        Node { default, ..self.child(value, member_path(&self.path, name)) }
    }

    /// The same place, read as another group of its settings.
    pub fn cast<T>(&self) -> Node<'a, T> {
        self.child(self.value, self.path.clone())
    }

    fn child<T>(&self, value: &'a Value, path: String) -> Node<'a, T> {
        Node { value, default: None, path, loader: self.loader, setting: PhantomData }
    }

    fn members<T>(&self) -> impl Iterator<Item = (&'a str, Node<'a, T>)> {
        let members = self.value.as_object().into_iter().flatten();
        members.map(|(name, value)| (&**name, self.child(value, member_path(&self.path, name))))
    }

    fn elements<T>(&self) -> impl Iterator<Item = Node<'a, T>> {
        let items = self.value.as_array().into_iter().flatten().enumerate();
        items.map(|(index, value)| self.child(value, item_path(&self.path, index)))
    }

    /// A group of settings that the operator cannot write, so that all of them are at their defaults.
    pub fn unwritten<T>(&self) -> Node<'a, T> {
        self.child(&Value::Null, member_path(&self.path, "(default)"))
    }

    /// The same place with its type forgotten, to be listed beside settings of other types.
    pub fn untyped(&self) -> Node<'a, ()> {
        self.cast()
    }

    /// The `type` of an object that is one of several.
    pub fn tag(&self) -> Option<&'a str> {
        self.value.get(TAG)?.as_str()
    }

    /// The setting's own name, for a message about another.
    pub fn setting_name(&self) -> &str {
        self.path.rsplit('.').next().unwrap_or_default()
    }

    /// Whether the operator wrote this setting, well or not.
    pub fn is_written(&self) -> bool {
        !self.value.is_null() || self.is_faulty()
    }

    /// Whether there is a fault here, or in anything under here.
    pub fn is_faulty(&self) -> bool {
        self.loader.is_faulty(&self.path)
    }

    /// This setting if it is written, else `inherited`.
    pub fn or(self, inherited: Self) -> Self {
        if self.is_written() { self } else { inherited }
    }

    /// The environment's variables.
    pub fn env(&self) -> Env<'a> {
        self.loader.env
    }

    /// The value of `result`. An error becomes this setting's fault.
    pub fn ok<T, E: Display>(&self, result: Result<T, E>) -> Option<T> {
        result.map_err(|message| self.fault(message)).ok()
    }

    /// Makes `message` this setting's fault, unless `condition` holds.
    pub fn check(&self, condition: bool, message: &str) {
        if !condition {
            self.fault(message);
        }
    }

    /// Reports a fault of this setting, unless it has one already.
    pub fn fault(&self, message: impl Display) {
        self.loader.fault(&self.path, message);
    }

    /// Notes that this setting works, but probably not as its author meant.
    pub fn warn(&self, message: &str) {
        self.loader.warn(&self.path, message);
    }

    /// As [`Node::warn`], if `condition` holds.
    pub fn warn_if(&self, condition: bool, message: &str) {
        if condition {
            self.warn(message);
        }
    }
}

impl<S: Setting> Node<'_, S> {
    /// The normalised value, or else the default. A test holds every default against its type.
    fn scalar(&self) -> Value {
        match self.default.filter(|_| self.value.is_null()) {
            Some(default) => S::SHAPE.read_text(default.to_owned()).unwrap_or_default(),
            None => self.value.clone(),
        }
    }
}

/// The types of setting that may be written as a string.
pub trait Textual {}
impl Textual for Text {}
impl Textual for KeyText {}
impl Textual for Templated {}

impl<'a, S: Textual> Node<'a, S> {
    pub fn str(&self) -> Option<&'a str> {
        self.value.as_str().or(self.default)
    }

    pub fn string(&self) -> Option<String> {
        self.str().map(str::to_owned)
    }

    /// Parses this text, and makes an error its fault.
    pub fn parse<T, E: Display>(&self, parse: impl FnOnce(&'a str) -> Result<T, E>) -> Option<T> {
        self.ok(parse(self.str()?))
    }
}

impl Node<'_, Text> {
    /// Text that is fit for a URL or a metric's name. Any other is a fault, but is still returned.
    pub fn identifier(&self) -> Option<String> {
        const RULE: &str = "may have only letters, digits, \"-\" and \"_\"";
        self.string().inspect(|text| self.check(text.chars().all(is_name_char), RULE))
    }

    /// The name of an Envoy cluster, noted for tools that know which exist.
    pub fn cluster(&self) -> Option<String> {
        self.string().inspect(|name| self.loader.note_cluster(&self.path, name))
    }
}

impl Node<'_, Flag> {
    pub fn is_true(&self) -> bool {
        self.scalar() == true
    }
}

impl<const MIN: u32> Node<'_, Count<MIN>> {
    pub fn count(&self) -> u32 {
        self.scalar().as_u64().and_then(|count| count.try_into().ok()).unwrap_or(MIN)
    }
}

impl<const ZERO: bool> Node<'_, Span<ZERO>> {
    pub fn duration(&self) -> Duration {
        Duration::from_millis(self.scalar().as_u64().unwrap_or_default())
    }
}

impl Node<'_, Size> {
    pub fn bytes(&self) -> u64 {
        self.scalar().as_u64().unwrap_or_default()
    }
}

impl<T: Named> Node<'_, OneOf<T>> {
    pub fn choice(&self) -> Option<T> {
        T::parse(self.value.as_str().or(self.default)?)
    }
}

impl<'a, T> Node<'a, List<T>> {
    pub fn items(&self) -> impl Iterator<Item = Node<'a, T>> {
        // A default is one item, as one string may stand for a list.
        let default = self.default.filter(|_| !self.is_written());
        self.elements().chain(default.map(|_| Node { default, ..self.cast() }))
    }
}

impl<'a> Node<'a, List<Text>> {
    pub fn strings(&self) -> Vec<String> {
        self.items().filter_map(|item| item.string()).collect()
    }

    /// Parses each item. One that fails gets a fault, and is left out.
    pub fn parse_each<T, E: Display>(&self, parse: impl Fn(&'a str) -> Result<T, E>) -> Vec<T> {
        self.items().filter_map(|item| item.parse(&parse)).collect()
    }
}

impl<T: Named> Node<'_, List<OneOf<T>>> {
    pub fn choices(&self) -> Vec<T> {
        self.items().filter_map(|item| item.choice()).collect()
    }
}

impl<'a, T> Node<'a, Map<T>> {
    pub fn entries(&self) -> impl Iterator<Item = (&'a str, Node<'a, T>)> {
        self.members()
    }

    pub fn get(&self, key: &str) -> Node<'a, T> {
        self.field(key, None)
    }
}

impl<'a> Node<'a, Templated> {
    /// The items, if this JSON is an array.
    pub fn items(&self) -> impl Iterator<Item = Self> {
        self.elements()
    }

    /// The members, if this JSON is an object.
    pub fn entries(&self) -> impl Iterator<Item = (&'a str, Self)> {
        self.members()
    }
}

impl Node<'_, KeyText> {
    /// Reports a fault at a place inside this JSON.
    pub fn fault_inside(&self, place: &str, message: impl Display) {
        self.field::<()>(place, None).fault(message);
    }
}
