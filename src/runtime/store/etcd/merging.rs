//! Making one etcd transaction of several, and taking its reply apart again.

use serde_json::{Value, json};

use crate::base::codec::to_json;

/// Well within etcd's limits on a request, which are 128 operations and 1.5 MiB by default.
const MAX_OPERATIONS: usize = 64;
const MAX_BYTES: usize = 256 << 10;

/// Transactions that go to etcd together. Each either only reads, or writes the one key that it compares.
#[derive(Default)]
pub struct Merged {
    parts: Vec<Value>,
    bytes: usize,
}

impl Merged {
    /// etcd tests all conditions before it writes anything, so two parts must not write one key.
    pub fn has_room_for(&self, new: &Value) -> bool {
        let key = written_key(new);
        self.parts.iter().chain([new]).map(operation_count).sum::<usize>() <= MAX_OPERATIONS
            && self.bytes + size(new) <= MAX_BYTES
            && (key.is_none() || self.parts.iter().all(|part| written_key(part) != key))
    }

    /// Gives the index of the new part.
    pub fn add(&mut self, transaction: &Value) -> usize {
        self.bytes += size(transaction);
        self.parts.push(transaction.clone());
        self.parts.len() - 1
    }

    pub fn is_shared(&self) -> bool {
        self.parts.len() > 1
    }

    /// All of the conditions, and all of the operations. Nesting the parts would let each fail by itself,
    /// but takes etcd much longer to parse, and its quota overlooks a nested put.
    pub fn body(&self) -> Vec<u8> {
        let all =
            |name| Value::from_iter(self.parts.iter().flat_map(|part| list(part, name)).cloned());
        match self.parts.as_slice() {
            [only] => to_json(only),
            _ => to_json(&json!({"compare": all("compare"), "success": all("success")})),
        }
    }

    /// What etcd would have replied to the part `index` alone. `None` if any part's condition failed.
    pub fn reply_to(&self, index: usize, reply: &Value) -> Option<Value> {
        reply.get("succeeded").filter(|succeeded| **succeeded == true)?;
        let (before, [part, ..]) = self.parts.split_at_checked(index)? else { return None };
        let start = before.iter().map(operation_count).sum::<usize>();
        let own = list(reply, "responses").get(start..start + operation_count(part))?;
        Some(json!({"header": reply.get("header")?, "succeeded": true, "responses": own}))
    }
}

fn list<'a>(message: &'a Value, name: &str) -> &'a [Value] {
    message.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}

fn written_key(transaction: &Value) -> Option<&Value> {
    list(transaction, "compare").first()?.get("key")
}

fn operation_count(transaction: &Value) -> usize {
    list(transaction, "success").len()
}

/// Only a value can be large.
fn size(transaction: &Value) -> usize {
    let value =
        |operation: &Value| Some(operation.get("request_put")?.get("value")?.as_str()?.len());
    list(transaction, "success").iter().filter_map(value).sum()
}
