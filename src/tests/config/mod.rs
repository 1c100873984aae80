//! From a document's bytes to the model, or to faults that say where and why.

mod faults;
mod values;
