//! Calling a pipe, and reading its reply.

use serde_json::Value;

use super::input::Input;
use crate::base::encoding::{Members, Object, json_object, to_json};
use crate::base::error::{Error, Result};
use crate::base::host::{Reply, ReplyError};
use crate::base::http::JSON;
use crate::base::scope::Scope;
use crate::config::Pipe;
use crate::runtime::context::Cx;

/// A pipe's answer. An outage is no answer, but an error.
pub enum PipeReply {
    Success(Object),
    /// The message is for patterns and logs, never for users or clients.
    Refusal(String),
}

/// Posts `input` to a pipe. Whatever is no verdict is an outage, and so an error.
pub async fn call(cx: &Cx<'_>, pipe: &Pipe, input: Input<'_>) -> Result<PipeReply> {
    let mut call = pipe.service.call(&pipe.path).post(JSON, to_json(&input.flatten(cx)));
    call = call.header("x-request-id", cx.request_id());
    let tracing = cx.request.headers.iter().filter(|(name, _)| is_trace_header(name));
    call.headers.extend(tracing.cloned());
    for (name, value) in &pipe.headers {
        call.headers.retain(|(other, _)| other != name);
        call = call.header(name, value.expose());
    }

    let started = cx.now();
    let verdict = cx.host.call(call).await.map_err(ReplyError::from);
    let verdict = verdict.map_err(PipeError::from).and_then(read_verdict);
    let outcome = match verdict {
        Ok(PipeReply::Success(_)) => "ok",
        Ok(PipeReply::Refusal(_)) => "refused",
        Err(_) => "outage",
    };
    cx.metrics().count("pipe_calls", &[("pipe", &pipe.id), ("outcome", outcome)]);
    cx.metrics().time("pipe_latency_ms", &[("pipe", &pipe.id)], cx.now().since(started));
    verdict.map_err(|cause| outage(pipe, &cause.to_string()))
}

/// The pipe's properties, or `refused` with the pipe's message as its cause.
pub async fn require(cx: &Cx<'_>, pipe: &Pipe, input: Input<'_>, refused: Error) -> Result<Object> {
    match call(cx, pipe, input).await? {
        PipeReply::Success(properties) => Ok(properties),
        PipeReply::Refusal(message) => Err(refusal(pipe, refused, &message)),
    }
}

/// Takes an optional string out of a pipe's reply.
pub fn take_text(pipe: &Pipe, reply: &mut Object, name: &str) -> Result<Option<String>> {
    match reply.remove(name) {
        None | Some(Value::Null) => Ok(None),
        Some(Value::String(text)) => Ok(Some(text).filter(|text| !text.is_empty())),
        Some(_) => Err(outage(pipe, &format!("its {name} is not a string"))),
    }
}

/// Takes `scope`, as text or as a list of names. An empty one is not a missing one.
pub fn take_scope(pipe: &Pipe, reply: &mut Object) -> Result<Option<Scope>> {
    let scope = reply.remove("scope").filter(|scope| !scope.is_null());
    let read =
        |scope| Scope::from_json(&scope).ok_or_else(|| outage(pipe, "its scope is malformed"));
    scope.map(read).transpose()
}

/// `error`, with the pipe's `message` as its cause for the log.
pub fn refusal(pipe: &Pipe, error: Error, message: &str) -> Error {
    error.caused_by(format_args!("pipe {} refused: {message}", pipe.id))
}

/// Also for a reply that lacks what its kind of pipe must return.
pub fn outage(pipe: &Pipe, cause: &str) -> Error {
    Error::outage(format_args!("pipe {} failed: {cause}", pipe.id))
}

/// Why a call gave no verdict.
#[derive(Debug, thiserror::Error)]
enum PipeError {
    #[error(transparent)]
    Reply(#[from] ReplyError),
    #[error("status {0} with no JSON \"message\"")]
    NoMessage(u16),
}

fn read_verdict(reply: Reply) -> Result<PipeReply, PipeError> {
    let status = reply.status;
    if reply.is_success() && reply.body.trim_ascii().is_empty() {
        return Ok(PipeReply::Success(Object::new()));
    }
    // A time-out and a rate limit say nothing of the user (RFC 9110 §15.5.9, RFC 6585 §4).
    let may_refuse = (400..500).contains(&status) && status != 408 && status != 429;
    if !may_refuse {
        return Ok(PipeReply::Success(reply.object()?));
    }
    // Nor does a 404 from a wrong path, or a 401 from a wrong token. Those have no message.
    let body = json_object(&reply.body).unwrap_or_default();
    let message = body.text("message").ok_or(PipeError::NoMessage(status))?;
    Ok(PipeReply::Refusal(message.to_owned()))
}

fn is_trace_header(name: &str) -> bool {
    const NAMES: [&str; 7] = [
        "b3",
        "grpc-trace-bin",
        "traceparent",
        "tracestate",
        "x-amzn-trace-id",
        "x-cloud-trace-context",
        "x-ot-span-context",
    ];
    NAMES.contains(&name) || name.starts_with("x-b3-") || name.starts_with("x-datadog-")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(status: u16, body: &str) -> String {
        match read_verdict(Reply::new(status, body)) {
            Ok(PipeReply::Success(properties)) => format!("yes: {}", Value::from(properties)),
            Ok(PipeReply::Refusal(message)) => format!("no: {message}"),
            Err(error) => format!("outage: {error}"),
        }
    }

    #[test]
    fn a_success_is_an_object_or_nothing() {
        assert_eq!(read(200, r#"{"a": 1}"#), r#"yes: {"a":1}"#);
        assert_eq!(read(204, "\n"), "yes: {}");
        assert_eq!(read(200, "[]"), "outage: it answered JSON that is not an object");
    }

    #[test]
    fn only_a_4xx_with_a_message_is_a_refusal() {
        let refusal = r#"{"message": "disabled"}"#;
        assert_eq!(read(403, refusal), "no: disabled");
        assert_eq!(read(404, "Not Found"), "outage: status 404 with no JSON \"message\"");
        for status in [302, 408, 429, 500] {
            assert_eq!(read(status, refusal), format!("outage: status {status}"));
        }
    }
}
