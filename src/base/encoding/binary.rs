//! Bytes as text.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

/// Without padding, as JOSE writes it (RFC 7515 §2).
pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

/// Strict: a value has one spelling.
pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

pub fn from_hex(text: &str) -> Option<Vec<u8>> {
    let (pairs, []) = text.as_bytes().as_chunks::<2>() else {
        return None;
    };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let byte = |&[high, low]: &[u8; 2]| u8::try_from(digit(high)? * 16 + digit(low)?).ok();
    pairs.iter().map(byte).collect()
}

#[cfg(test)]
mod tests {
    use wasm_bindgen_test::wasm_bindgen_test;

    use super::*;

    #[wasm_bindgen_test(unsupported = test)]
    fn base64url_gives_the_answers_of_rfc_4648_and_rfc_7515() {
        let answers: [(&[u8], _); 6] = [
            (b"", ""),
            (b"f", "Zg"),
            (b"fo", "Zm8"),
            (b"foo", "Zm9v"),
            (b"foobar", "Zm9vYmFy"),
            (&[3, 236, 255, 224, 193], "A-z_4ME"),
        ];
        for (bytes, text) in answers {
            assert_eq!(base64url(bytes), text);
            assert_eq!(from_base64url(text).unwrap(), bytes);
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn a_value_has_one_spelling_in_base64url() {
        for other in ["Zg==", "Zh", "Z", " Zg", "Zg\n", "A+z/4ME"] {
            assert_eq!(from_base64url(other), None, "{other:?}");
        }
    }

    #[wasm_bindgen_test(unsupported = test)]
    fn hex_is_whole_bytes_in_either_case() {
        assert_eq!(from_hex("00fFa9").unwrap(), [0, 255, 169]);
        for other in ["0", "0g", "+1", "0x01", "é"] {
            assert_eq!(from_hex(other), None, "{other:?}");
        }
    }
}
