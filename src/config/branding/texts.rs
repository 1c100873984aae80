//! The words on the pages. Their keys are configuration.

use std::collections::BTreeMap;

use crate::config::schema::{Map, Node, Text, settings};

const SCOPES: [(&str, &str); 6] = [
    ("openid", "Know who you are"),
    ("profile", "See your name and profile"),
    ("email", "See your e-mail address"),
    ("address", "See your postal address"),
    ("phone", "See your phone number"),
    ("offline_access", "Keep its access after you sign out"),
];

fn by_name(map: &Node<Map<Text>>) -> impl Iterator<Item = (String, String)> {
    map.entries().filter_map(|(name, text)| Some((name.to_owned(), text.string()?)))
}

macro_rules! texts {
    ($($key:ident: $english:literal,)*) => {
        settings! {
            /// One language's texts, as the operator writes them.
            TextSettings {
                $(
                    #[doc = $english]
                    $key: Text = $english;
                )*
                /// What each scope lets an application do, for the consent page.
                scopes: Map<Text>;
                /// The name of each resource, for the consent page.
                resources: Map<Text>;
            }
        }

        /// One language's texts. `{app}` stands for the application's name.
        #[derive(Clone)]
        pub struct Texts {
            $(pub $key: String,)*
            pub scopes: BTreeMap<String, String>,
            pub resources: BTreeMap<String, String>,
        }

        impl Texts {
            pub fn english() -> Self {
                let scopes = SCOPES.map(|(name, text)| (name.to_owned(), text.to_owned())).into();
                Self { $($key: $english.to_owned(),)* scopes, resources: BTreeMap::new() }
            }

            /// These texts, with those in `node` in their place.
            pub fn with(mut self, node: &Node<TextSettings>) -> Self {
                for (own, text) in [$((node.$key(), &mut self.$key),)*] {
                    if let Some(own) = own.value.as_str() {
                        own.clone_into(text);
                    }
                }
                self.scopes.extend(by_name(&node.scopes()));
                self.resources.extend(by_name(&node.resources()));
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
    other_account: "Use another account",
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
    passkey: "Passkey",
    passkey_sign_in: "Sign in with a passkey",
    passkey_use: "Use a passkey",
    passkey_add: "Add a passkey",
    passkey_unsupported: "This browser cannot use passkeys, or has JavaScript turned off. Choose another way if there is one, or try another browser.",
    passkey_failed: "The passkey was not used. Try again, or choose another way.",
    passkey_wrong: "That passkey was not accepted.",
    factor_title: "Confirm that it is you",
    factor_code: "Code from your authenticator app",
    factor_recovery: "Use a recovery code",
    factor_recovery_code: "Recovery code",
    factor_wrong_code: "That code is wrong, or has been used. Wait for the next one.",
    factor_throttled: "There have been too many wrong codes. Use a passkey or a recovery code, or try again tomorrow. If they were not yours, someone else knows your password.",
    factor_name: "Name (optional)",
    enrol_title: "Add a second factor",
    enrol_why: "With a second factor, a stolen password is not enough to sign in as you.",
    totp: "Authenticator app",
    totp_scan: "Scan this with your authenticator app, and enter the code that it shows.",
    totp_qr: "QR code for your authenticator app",
    totp_link: "Open in an app on this device",
    totp_key: "Or type this key into the app",
    totp_add: "Add the app",
    recovery_title: "Your recovery codes",
    recovery_keep: "If you lose your other factors, each of these codes lets you in once. Keep them somewhere safe now. They will not be shown again.",
    recovery_saved: "I have saved them",
    account_title: "Your account",
    account_none: "You have no second factor.",
    account_added: "Added {date}",
    account_unreadable: "A factor that cannot be read",
    account_remove: "Remove",
    account_codes_left: "Recovery codes left: {count}",
    account_new_codes: "Make new recovery codes",
    account_sign_out: "Sign out everywhere",
    account_confirm: "To change your factors, sign in again",
    unnamed_app: "An application with no name",
    unverified_app: "{app} (unverified)",
    consent_title: "Allow access?",
    consent_question: "{app} asks for access to your account.",
    consent_unverified: "This application has registered itself, and chose its own name. Allow it only if you have just started it yourself.",
    consent_publisher: "Published by",
    consent_user: "Your account",
    consent_scopes: "It asks for this access",
    consent_resources: "At",
    consent_destination: "Either answer takes you to",
    consent_local: "That is a program on this device. Any program on it could have sent you here.",
    consent_allow: "Allow",
    consent_deny: "Deny",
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
