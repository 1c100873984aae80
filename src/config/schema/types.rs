//! The types that a setting can be declared with. Each has no value: it tells a `Node` how it is read.

use std::marker::PhantomData;

use super::shape::Shape;
use crate::base::jose::Alg;

/// A type of setting.
pub trait Setting {
    /// What a document must have there.
    const SHAPE: Shape;
}

/// An enum that a setting names a variant of.
pub trait Named: Sized {
    const NAMES: &[&str];

    fn parse(name: &str) -> Option<Self>;
}

macro_rules! scalars {
    ($($(#[$doc:meta])* $name:ident => $shape:expr,)*) => {$(
        $(#[$doc])*
        pub enum $name {}

        impl Setting for $name {
            const SHAPE: Shape = $shape;
        }
    )*};
}

scalars! {
    /// A string that is not empty.
    Text => Shape::Text,
    /// True or false.
    Flag => Shape::Flag,
    /// A number of bytes.
    Size => Shape::Size,
    /// Text or a JSON object, as a key is written.
    KeyText => Shape::Key,
    /// Any JSON, whose strings are templates.
    Templated => Shape::Templates,
}

/// A whole number, `MIN` or more.
pub enum Count<const MIN: u32> {}

/// A duration, which may be zero if `ZERO`.
pub enum Span<const ZERO: bool> {}
/// A duration above zero.
pub type Lifetime = Span<false>;
/// A duration that may be zero.
pub type Leeway = Span<true>;

/// The name of one of `T`'s variants.
pub struct OneOf<T>(PhantomData<T>);

/// A list. Where the items are text, one may stand for a list of one.
pub struct List<T>(PhantomData<T>);

/// A map with keys of the operator's choosing.
pub struct Map<T>(PhantomData<T>);

impl<const MIN: u32> Setting for Count<MIN> {
    const SHAPE: Shape = Shape::Count { min: MIN };
}

impl<const ZERO: bool> Setting for Span<ZERO> {
    const SHAPE: Shape = Shape::Duration { zero: ZERO };
}

impl<T: Named> Setting for OneOf<T> {
    const SHAPE: Shape = Shape::Choice(T::NAMES);
}

impl<T: Setting> Setting for List<T> {
    const SHAPE: Shape = Shape::List(&T::SHAPE);
}

impl<T: Setting> Setting for Map<T> {
    const SHAPE: Shape = Shape::Map(&T::SHAPE);
}

impl Named for Alg {
    const NAMES: &[&str] = &Alg::NAMES;

    fn parse(name: &str) -> Option<Self> {
        Alg::parse(name)
    }
}
