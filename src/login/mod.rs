//! People in browsers: how they sign in and out, and the pages that they see.

pub mod authenticators;
pub mod factors;
pub mod logout;
pub mod pages;
pub mod pushed;
pub mod request;
pub mod response;
pub mod sign_in;
pub mod throttle;
