//! Running futures by hand, as the filter does.

use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};

/// Runs `task` up to its next call, or to its end.
pub fn poll_once<T>(task: Pin<&mut (impl Future<Output = T> + ?Sized)>) -> Option<T> {
    match task.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(output) => Some(output),
        Poll::Pending => None,
    }
}

pub fn block_on<T>(task: impl Future<Output = T>) -> T {
    let mut task = pin!(task);
    loop {
        if let Some(output) = poll_once(task.as_mut()) {
            return output;
        }
    }
}

/// Is pending once, which is where a task can be dropped or overtaken.
pub async fn pause() {
    let mut paused = false;
    std::future::poll_fn(|_| match std::mem::replace(&mut paused, true) {
        true => Poll::Ready(()),
        false => Poll::Pending,
    })
    .await
}
