//! The recent part of an endless stream, indexed by position in the stream.

use std::ops::{Index, IndexMut, Range};

/// A stream's recent items, contiguous in memory. Positions before 0 hold silence.
#[derive(Debug, Clone)]
pub(crate) struct Tape<T> {
    items: Vec<T>,
    start: i64,
}

impl<T: Copy + Default> Tape<T> {
    /// A tape that ends at position `end`, with `history` silent items before it.
    pub fn silent(history: usize, end: i64) -> Self {
        Self {
            items: vec![T::default(); history],
            start: end - history as i64,
        }
    }

    /// The oldest position still held.
    pub fn start(&self) -> i64 {
        self.start
    }

    /// The position of the next item.
    pub fn end(&self) -> i64 {
        self.start + self.items.len() as i64
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        self.items.extend(items);
    }

    /// Appends `count` silent items and lends them out.
    pub fn grow(&mut self, count: usize) -> &mut [T] {
        let old = self.items.len();
        self.items.resize(old + count, T::default());
        &mut self.items[old..]
    }

    /// Lets go of what lies before `position`, once that is worth moving the rest for.
    pub fn release_before(&mut self, position: i64) {
        let stale = (position.min(self.end()) - self.start).max(0) as usize;
        if stale > self.items.len() / 4 * 3 {
            self.items.drain(..stale);
            self.start += stale as i64;
        }
    }

    fn within(&self, range: Range<i64>) -> Range<usize> {
        (range.start - self.start) as usize..(range.end - self.start) as usize
    }
}

impl<T: Copy + Default> Index<Range<i64>> for Tape<T> {
    type Output = [T];

    fn index(&self, range: Range<i64>) -> &[T] {
        &self.items[self.within(range)]
    }
}

impl<T: Copy + Default> IndexMut<Range<i64>> for Tape<T> {
    fn index_mut(&mut self, range: Range<i64>) -> &mut [T] {
        let range = self.within(range);
        &mut self.items[range]
    }
}

impl<T> Index<i64> for Tape<T> {
    type Output = T;

    fn index(&self, position: i64) -> &T {
        &self.items[(position - self.start) as usize]
    }
}

impl<T> IndexMut<i64> for Tape<T> {
    fn index_mut(&mut self, position: i64) -> &mut T {
        &mut self.items[(position - self.start) as usize]
    }
}
