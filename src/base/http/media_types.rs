//! The values of `Content-Type` that the provider reads and writes.

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";
pub const HTML: &str = "text/html; charset=utf-8";
