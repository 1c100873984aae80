//! Running futures by hand. There is no executor and no waker: whoever has news polls the task again.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

/// Runs `task` up to its next call, or to its end.
pub fn poll_once<T>(task: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Option<T> {
    match task.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// Runs `task` to its end. Only for a host that answers every call by the next poll, so never in Envoy.
pub fn block_on<T>(task: impl Future<Output = T>) -> T {
    let mut task = pin!(task);
    loop {
        if let Some(output) = poll_once(task.as_mut()) {
            return output;
        }
    }
}
