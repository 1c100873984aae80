//! The least that a Wasm filter can do for a request. No provider in Envoy can be faster.
//!
//! The configuration is `nothing`, `reply`, `send ` followed by a public document, or `sign ` followed by
//! a PKCS#8 key in DER.

use std::rc::Rc;

use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::{Action, ContextType};

const REPLY: &[u8] = br#"{"access_token":"ceiling","token_type":"Bearer","expires_in":300}"#;

const JSON: &[(&str, &str)] = &[("content-type", "application/json")];

/// The headers that the provider sends with discovery and the JWKS.
const PUBLIC: &[(&str, &str)] = &[
    ("content-type", "application/json"),
    ("cache-control", "public, max-age=300"),
    ("access-control-allow-origin", "*"),
];

/// About as long as the signed part of an access token.
const TEXT: &[u8] = &[b'x'; 400];

/// How the reply of Envoy's `sign` starts when its first field, `result`, is true.
const SIGNED: &[u8] = &[0x08, 0x01];

proxy_wasm::main! {{
    proxy_wasm::set_root_context(|_| Box::new(Mode::Nothing));
}}

#[derive(Clone)]
enum Mode {
    Nothing,
    Reply,
    Send { body: Rc<[u8]> },
    Sign { arguments: Rc<[u8]> },
}

impl Mode {
    fn answer(&self, end_of_stream: bool) -> Action {
        let succeeded = match self {
            Self::Nothing => return Action::Continue,
            // A reply before the end of the body would make Envoy close the connection.
            _ if !end_of_stream => return Action::Pause,
            Self::Reply | Self::Send { .. } => true,
            Self::Sign { arguments } => matches!(
                self.call_foreign_function("sign", Some(arguments)),
                Ok(Some(reply)) if reply.starts_with(SIGNED)
            ),
        };
        let status = if succeeded { 200 } else { 500 };
        let (headers, body) =
            if let Self::Send { body } = self { (PUBLIC, &**body) } else { (JSON, REPLY) };
        self.send_http_response(status, headers.to_vec(), Some(body));
        Action::Pause
    }
}

impl Context for Mode {}

impl RootContext for Mode {
    fn on_configure(&mut self, _: usize) -> bool {
        *self = match self.get_plugin_configuration().as_deref() {
            Some(b"nothing") => Self::Nothing,
            Some(b"reply") => Self::Reply,
            Some([b's', b'e', b'n', b'd', b' ', body @ ..]) => Self::Send { body: body.into() },
            Some([b's', b'i', b'g', b'n', b' ', key @ ..]) => {
                Self::Sign { arguments: protobuf(&[b"sha256", key, TEXT]).into() }
            }
            _ => return false,
        };
        true
    }

    fn create_http_context(&self, _: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(self.clone()))
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }
}

impl HttpContext for Mode {
    fn on_http_request_headers(&mut self, _: usize, end_of_stream: bool) -> Action {
        self.answer(end_of_stream)
    }

    fn on_http_request_body(&mut self, _: usize, end_of_stream: bool) -> Action {
        self.answer(end_of_stream)
    }
}

/// A message of length-delimited fields, numbered from 1.
fn protobuf(fields: &[&[u8]]) -> Vec<u8> {
    let mut message = Vec::new();
    for (number, field) in (1u8..).zip(fields) {
        message.push(number << 3 | 2);
        let mut length = field.len();
        while length >= 0x80 {
            message.push(length as u8 | 0x80);
            length >>= 7;
        }
        message.push(length as u8);
        message.extend_from_slice(field);
    }
    message
}
