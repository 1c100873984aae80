//! Envoy's `sign` foreign function, from 1.37 on.

use prost::Message;
use proxy_wasm::hostcalls;

#[derive(Message)]
#[prost(skip_debug)]
struct Arguments {
    #[prost(string, tag = "1")]
    hash_function: String,
    #[prost(bytes, tag = "2")]
    private_key: Vec<u8>,
    #[prost(bytes, tag = "3")]
    text: Vec<u8>,
}

#[derive(Message)]
struct Outcome {
    #[prost(bool, tag = "1")]
    result: bool,
    #[prost(bytes, tag = "2")]
    signature: Vec<u8>,
}

/// `None` on an Envoy that lacks the function, or cannot use the key.
pub fn sign(hash: &str, private_key: &[u8], message: &[u8]) -> Option<Vec<u8>> {
    let arguments = Arguments {
        hash_function: hash.to_owned(),
        private_key: private_key.to_vec(),
        text: message.to_vec(),
    };
    let reply =
        hostcalls::call_foreign_function("sign", Some(&arguments.encode_to_vec())).ok()??;
    let outcome = Outcome::decode(&*reply).ok()?;
    outcome.result.then_some(outcome.signature)
}
