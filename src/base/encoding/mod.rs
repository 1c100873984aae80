//! Values as bytes and text, and back.

mod binary;
mod json;
mod text;

pub use binary::{base64url, from_base64url, from_hex};
pub use json::{
    JsonError, Members, Object, depth, from_struct, is_default, json_object, number, one_or_many,
    to_json, to_struct, values,
};
pub use text::{display_name, is_name_char, is_token, one_line, same_header};
