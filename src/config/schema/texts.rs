//! The words on the pages. Their keys are configuration.

use super::declare::settings;
use super::node::Node;
use super::shape::{Field, Shape};
use super::types::{Setting, Text};

macro_rules! texts {
    ($($key:ident: $english:literal,)*) => {
        settings! {
            /// One language's texts, as the operator writes them.
            TextSettings {$(
                #[doc = $english]
                $key: Text = $english;
            )*}
        }

        /// One language's texts. `{app}` stands for the application's name.
        #[derive(Clone)]
        pub struct Texts {
            $(pub $key: String,)*
        }

        impl Texts {
            pub fn english() -> Self {
                Self { $($key: $english.to_owned(),)* }
            }

            /// These texts, with those in `node` in their place.
            pub fn with(mut self, node: &Node<TextSettings>) -> Self {
                for (own, text) in [$((node.$key(), &mut self.$key),)*] {
                    if let Some(own) = own.value.as_str() {
                        own.clone_into(text);
                    }
                }
                self
            }
        }
    };
}

texts! {
    sign_in: "Sign in",
    continue_to: "to continue to {app}",
    username: "User name",
    password: "Password",
    cancel: "Cancel",
    proceed: "Continue",
    choose: "Choose how to sign in",
    choose_another: "Sign in another way",
    wrong_password: "The user name or password is wrong.",
    missing_password: "Enter your user name and password.",
    throttled: "There have been too many attempts. Wait a few minutes, then try again.",
    unavailable: "Signing in is not possible right now. Try again in a moment.",
    error_title: "Something went wrong",
    bad_request: "The request could not be completed. Go back to the application and try again.",
    denied_title: "You were not signed in",
    denied: "You can go back to the application and try again. If you should have access and do not, ask your administrator.",
    forbidden_title: "You do not have access",
    forbidden: "If you should have access to this page, ask your administrator.",
    try_again: "Try again",
    error_code: "Error",
    error_details: "Details",
    request_id: "Request ID",
    returning: "Returning to the application",
    sign_out: "Sign out",
    sign_out_question: "Do you want to sign out of all applications in this browser?",
    sign_out_anyway: "The application's request to sign you out was not valid, so you cannot be sent back to it. You can still sign out here.",
    signed_out_title: "You are signed out",
    still_signed_in_title: "You were not signed out",
    go_back: "You can go back to the application.",
    close_window: "You can close this window.",
    device_title: "Connect a device",
    device_enter: "Enter the code that your device shows.",
    device_code: "Code",
    device_wrong_code: "That code is wrong or has expired.",
    device_question: "{app} asks for access to your account. Continue only if you started this yourself, and your device shows this code.",
    device_scopes: "It asks for",
    device_approve: "Allow",
    device_deny: "Deny",
    device_approved_title: "Your device is connected",
    device_denied_title: "The device was not connected",
}
