//! The bytes of one bucket of the embedded store: its entries, end to end.
//!
//! An entry is `key hash (16) ‖ expiry (8) ‖ version (4) ‖ length (4) ‖ value`, big-endian.

use crate::base::time::Timestamp;

pub const ENTRY_OVERHEAD: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry<'a> {
    pub hash: [u8; 16],
    pub expires: Timestamp,
    pub version: u32,
    pub value: &'a [u8],
}

impl<'a> Entry<'a> {
    fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let (hash, rest) = bytes.split_first_chunk()?;
        let (expires, rest) = rest.split_first_chunk()?;
        let (version, rest) = rest.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (value, rest) = rest.split_at_checked(u32::from_be_bytes(*length) as usize)?;
        let entry = Self {
            hash: *hash,
            expires: Timestamp::from_millis(u64::from_be_bytes(*expires)),
            version: u32::from_be_bytes(*version),
            value,
        };
        Some((entry, rest))
    }

    pub fn append_to(&self, bucket: &mut Vec<u8>) {
        bucket.reserve(ENTRY_OVERHEAD + self.value.len());
        bucket.extend_from_slice(&self.hash);
        bucket.extend_from_slice(&self.expires.millis().to_be_bytes());
        bucket.extend_from_slice(&self.version.to_be_bytes());
        bucket.extend_from_slice(&(self.value.len() as u32).to_be_bytes());
        bucket.extend_from_slice(self.value);
    }
}

/// Stops at the first byte that makes no sense: other plugins may be able to write here.
pub fn entries(mut bucket: &[u8]) -> impl Iterator<Item = Entry<'_>> {
    std::iter::from_fn(move || {
        let (entry, rest) = Entry::split(bucket)?;
        bucket = rest;
        Some(entry)
    })
}

pub fn live(bucket: &[u8], now: Timestamp) -> impl Iterator<Item = Entry<'_>> {
    entries(bucket).filter(move |entry| now < entry.expires)
}

pub fn pack<'a>(entries: impl Iterator<Item = Entry<'a>>, capacity: usize) -> Vec<u8> {
    let mut bucket = Vec::with_capacity(capacity);
    entries.for_each(|entry| entry.append_to(&mut bucket));
    bucket
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_that_is_cut_short_gives_the_entries_that_are_whole() {
        let entry = |number: u8| Entry {
            hash: [number; 16],
            expires: Timestamp::from_secs(number.into()),
            version: 7,
            value: b"value",
        };
        let bucket = pack([1, 2].map(entry).into_iter(), 0);
        assert!(entries(&bucket).eq([1, 2].map(entry)));
        assert!(entries(&bucket[..bucket.len() - 1]).eq([entry(1)]));
        assert!(live(&bucket, Timestamp::from_secs(1)).eq([entry(2)]));
    }
}
