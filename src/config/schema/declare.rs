//! The macros with which settings are declared.
//!
//! One declaration gives a setting its name, type, default and description. From it come the check of
//! a document, the JSON Schema, and a typed accessor on `Node`. So a misspelt name does not compile,
//! and a setting that nothing reads is dead code.
//!
//! Serde's derive cannot do this job: it stops at the first fault, and an operator needs them all.

/// Declares groups of settings, each an object in the document:
///
/// ```text
/// /// What the group is.
/// Group + shared: OtherGroup {
///     /// The description, for the JSON Schema.
///     name: Type = "default";
///     /// Another.
///     other: Type, required;
/// }
/// ```
///
/// `+` takes in the settings of another group, which are then read through `node.shared()`.
macro_rules! settings {
    (@some) => { None };
    (@some $value:expr) => { Some($value) };
    (@required) => { false };
    (@required required) => { true };
    ($(
        $(#[$meta:meta])*
        $group:ident $(+ $part:ident: $shared:ident)* {$(
            #[doc = $doc:literal]
            $name:ident: $type:ty $(= $default:literal)? $(, $required:ident)?;
        )*}
    )*) => {$(
        $(#[$meta])*
        pub enum $group {}

        impl $group {
            pub const FIELDS: &[$crate::config::schema::Field] = &[$($crate::config::schema::Field {
                name: stringify!($name),
                shape: <$type as $crate::config::schema::Setting>::SHAPE,
                default: settings!(@some $($default)?),
                required: settings!(@required $($required)?),
                doc: $doc.trim_ascii(),
            },)*];
        }

        /// The names, for code that has a document which is not checked yet.
        #[allow(dead_code, non_upper_case_globals)]
        impl $group {
            $(pub const $name: &str = stringify!($name);)*
        }

        impl $crate::config::schema::Setting for $group {
            const SHAPE: $crate::config::schema::Shape =
                $crate::config::schema::Shape::Object(&[Self::FIELDS, $($shared::FIELDS,)*]);
        }

        // A setting's name is the operator's word, whatever Rust's conventions are.
        #[allow(clippy::wrong_self_convention)]
        impl<'a> $crate::config::schema::Node<'a, $group> {
            $(
                #[doc = $doc]
                pub fn $name(&self) -> $crate::config::schema::Node<'a, $type> {
                    self.field(stringify!($name), settings!(@some $($default)?))
                }
            )*
            $(
                // If no one reads the group, its own accessors are dead code.
                #[allow(dead_code)]
                pub fn $part(&self) -> $crate::config::schema::Node<'a, $shared> {
                    self.cast()
                }
            )*
        }
    )*};
}

/// Declares objects that are one of several groups, by their `type`. Each value of `type` becomes an
/// accessor, which gives the object as that group if it is one.
macro_rules! variants {
    ($(
        $(#[$meta:meta])*
        $name:ident {$(
            #[doc = $doc:literal]
            $tag:ident: $group:ident;
        )*}
    )*) => {$(
        $(#[$meta])*
        pub enum $name {}

        impl $crate::config::schema::Setting for $name {
            const SHAPE: $crate::config::schema::Shape = $crate::config::schema::Shape::Tagged(&[$(
                $crate::config::schema::Variant {
                    tag: stringify!($tag),
                    shape: <$group as $crate::config::schema::Setting>::SHAPE,
                    doc: $doc.trim_ascii(),
                },
            )*]);
        }

        impl<'a> $crate::config::schema::Node<'a, $name> {$(
            #[doc = $doc]
            pub fn $tag(&self) -> Option<$crate::config::schema::Node<'a, $group>> {
                (self.tag()? == stringify!($tag)).then(|| self.cast())
            }
        )*}
    )*};
}

/// Declares enums whose variants a setting names.
macro_rules! choices {
    ($($(#[$meta:meta])* $name:ident {$($(#[$doc:meta])* $variant:ident = $text:literal,)*})*) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$doc])* $variant,)*
        }

        impl $crate::config::schema::Named for $name {
            const NAMES: &[&str] = &[$($text,)*];

            fn parse(name: &str) -> Option<Self> {
                match name {
                    $($text => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    )*};
}

pub(crate) use {choices, settings, variants};
