//! A record as its differences from the one that it replaces. This is a stored format.
//!
//! A patch is a run of steps. Each copies some of the old bytes, adds some new ones, and then skips as many old ones
//! as it added, unless it gives another number.

use crate::engine::varint;

/// After a difference, so many equal bytes are taken for the two records going on in step.
const SHORTEST_MATCH: usize = 4;
/// How far such a match is looked for, before the records are taken to have shifted against each other.
const NEAR: usize = 24;
const SHORTEST_SHIFTED_MATCH: usize = 8;
const LONGEST_SHIFT: usize = 256;

pub fn write(mut old: &[u8], mut new: &[u8], patch: &mut Vec<u8>) {
    while !new.is_empty() {
        let copied = common_prefix(old, new);
        (old, new) = (&old[copied..], &new[copied..]);
        let (added, skipped) = next_match(old, new);
        varint::write(copied as u64, patch);
        varint::write((added as u64) << 1 | u64::from(added != skipped), patch);
        if added != skipped {
            varint::write(skipped as u64, patch);
        }
        patch.extend_from_slice(&new[..added]);
        (old, new) = (&old[skipped..], &new[added..]);
    }
}

/// Nothing, if the patch does not fit.
pub fn apply(mut old: &[u8], mut patch: &[u8], new: &mut Vec<u8>) -> Option<()> {
    while !patch.is_empty() {
        let (copied, marked) = (
            varint::take_size(&mut patch)?,
            varint::take_size(&mut patch)?,
        );
        let added = marked >> 1;
        let skipped = if marked & 1 == 0 {
            added
        } else {
            varint::take_size(&mut patch)?
        };
        new.extend_from_slice(old.split_off(..copied)?);
        new.extend_from_slice(patch.split_off(..added)?);
        old.split_off(..skipped)?;
    }
    Some(())
}

#[inline]
fn common_prefix(old: &[u8], new: &[u8]) -> usize {
    let mut length = 0;
    for (old, new) in old.as_chunks().0.iter().zip(new.as_chunks().0) {
        let difference = u64::from_le_bytes(*old) ^ u64::from_le_bytes(*new);
        if difference != 0 {
            return length + difference.trailing_zeros() as usize / 8;
        }
        length += 8;
    }
    let rest = old[length..].iter().zip(&new[length..]);
    length + rest.take_while(|(old, new)| old == new).count()
}

/// Where the two agree again, in `new` and in `old`; else their ends. They differ at their first byte.
#[inline]
fn next_match(old: &[u8], new: &[u8]) -> (usize, usize) {
    let mut in_step = old
        .windows(SHORTEST_MATCH)
        .zip(new.windows(SHORTEST_MATCH))
        .take(NEAR);
    match in_step.position(|(old, new)| old == new) {
        Some(at) => (at, at),
        None => shifted_match(old, new).unwrap_or((new.len(), old.len())),
    }
}

/// Tries places at doubling distances, so that records with nothing in common cost little.
fn shifted_match(old: &[u8], new: &[u8]) -> Option<(usize, usize)> {
    let mut at = 0;
    loop {
        let wanted = new.get(at..at + SHORTEST_SHIFTED_MATCH)?;
        let from = at.saturating_sub(LONGEST_SHIFT);
        let nearby = old.get(from..old.len().min(at + LONGEST_SHIFT))?;
        if let Some(found) = memchr::memmem::find(nearby, wanted).map(|found| from + found) {
            let before = old[..found].iter().rev().zip(new[..at].iter().rev());
            let earlier = before.take_while(|(old, new)| old == new).count();
            return Some((at - earlier, found - earlier));
        }
        at = 2 * at + SHORTEST_SHIFTED_MATCH;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn patched(old: &[u8], new: &[u8]) -> usize {
        let (mut patch, mut result) = (Vec::new(), Vec::new());
        write(old, new, &mut patch);
        apply(old, &patch, &mut result).unwrap();
        assert_eq!(result, new);
        patch.len()
    }

    #[test]
    fn a_patch_gives_the_new_record_whatever_the_edits() {
        let mut random = fastrand::Rng::with_seed(15);
        for _ in 0..3000 {
            let most = [1, 3, 255][random.usize(..3)];
            let old: Vec<u8> = (0..random.usize(..600))
                .map(|_| random.u8(..=most))
                .collect();
            let mut new = old.clone();
            for _ in 0..random.usize(..6) {
                let from = random.usize(..=new.len());
                let to = new.len().min(from + random.usize(..40));
                new.splice(
                    from..to,
                    (0..random.usize(..40)).map(|_| random.u8(..=most)),
                );
            }
            patched(&old, &new);
        }
    }

    #[test]
    fn a_small_edit_gives_a_small_patch_also_where_it_shifts_the_rest() {
        let mut random = fastrand::Rng::with_seed(16);
        let old: Vec<u8> = (0..5000).map(|_| random.u8(..)).collect();
        for (range, added) in [(9..11, 2), (9..11, 3), (0..100, 0), (5000..5000, 9)] {
            let mut new = old.clone();
            new.splice(range, vec![7; added]);
            assert!(patched(&old, &new) <= added + 9);
        }
    }
}
