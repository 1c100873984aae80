//! Running futures by hand. In Envoy, `filter/tasks.rs` does it for those that have to wait.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

/// Runs `task` until it has to wait, or to its end.
pub fn poll_with<T>(
    waker: &Waker,
    task: Pin<&mut (impl Future<Output = T> + ?Sized)>,
) -> Option<T> {
    match task.poll(&mut Context::from_waker(waker)) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

/// The same, for a caller who will poll again without being woken.
pub fn poll_once<T>(task: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Option<T> {
    poll_with(Waker::noop(), task)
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

/// Lets all other work that is ready go first.
pub async fn yield_now() {
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
