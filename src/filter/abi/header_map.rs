//! A map of headers, as it crosses the ABI.
//!
//! It is the number of pairs, then the two lengths of each pair, and then each name and value with a
//! zero after it. Numbers have 32 bits, little-endian.

/// Names and values, in their order. A name may be repeated, and a value need not be UTF-8.
pub type Headers = Vec<(String, Vec<u8>)>;

pub fn encode(pairs: &[(&str, &str)]) -> Vec<u8> {
    let texts = || pairs.iter().flat_map(|&(name, value)| [name, value]);
    let mut bytes = Vec::with_capacity(4 + texts().map(|text| 4 + text.len() + 1).sum::<usize>());
    bytes.extend_from_slice(&(pairs.len() as u32).to_le_bytes());
    for (name, value) in pairs {
        bytes.extend_from_slice(&(name.len() as u32).to_le_bytes());
        bytes.extend_from_slice(&(value.len() as u32).to_le_bytes());
    }
    for (name, value) in pairs {
        bytes.extend_from_slice(name.as_bytes());
        bytes.push(0);
        bytes.extend_from_slice(value.as_bytes());
        bytes.push(0);
    }
    bytes
}

/// `None` if it is malformed. A guard must not judge a request by some of its headers.
pub fn decode(bytes: &[u8]) -> Option<Headers> {
    if bytes.is_empty() {
        return Some(Headers::new());
    }
    let (count, rest) = bytes.split_first_chunk()?;
    let count = u32::from_le_bytes(*count) as usize;
    let (lengths, mut texts) = rest.split_at_checked(count.checked_mul(8)?)?;
    let mut take = |length: [u8; 4]| {
        let (text, rest) = texts.split_at_checked(u32::from_le_bytes(length) as usize)?;
        texts = rest.get(1..)?;
        Some(text.to_vec())
    };
    let mut headers = Headers::with_capacity(count);
    for &[name, value] in lengths.as_chunks().0.as_chunks().0 {
        headers.push((String::from_utf8(take(name)?).ok()?, take(value)?));
    }
    Some(headers)
}

#[cfg(test)]
mod tests {
    use super::{decode, encode};

    const TWO: &[u8] = b"\x02\0\0\0\x01\0\0\0\x02\0\0\0\x05\0\0\0\0\0\0\0a\0\xc3\xa9\0:path\0\0";

    #[test]
    fn a_map_is_its_count_its_lengths_and_its_texts() {
        assert_eq!(encode(&[("a", "é"), (":path", "")]), TWO);
        assert_eq!(decode(TWO).unwrap(), [("a".into(), "é".into()), (":path".into(), vec![])]);
    }

    #[test]
    fn an_empty_map_is_no_bytes_or_a_count_of_zero() {
        assert_eq!(decode(b""), Some(vec![]));
        assert_eq!(decode(&encode(&[])), Some(vec![]));
    }

    #[test]
    fn a_map_that_is_cut_short_gives_no_headers_at_all() {
        assert!((1..TWO.len()).all(|end| decode(&TWO[..end]).is_none()));
        assert_eq!(decode(b"\xff\xff\xff\xff"), None);
    }
}
