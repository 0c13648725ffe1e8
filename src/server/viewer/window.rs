//! The part of a long list that a page shows.

const SIZE: usize = 100;

#[derive(Clone, Copy)]
pub struct Window {
    pub start: usize,
    pub end: usize,
    pub total: usize,
}

impl Window {
    pub fn starting_at(start: usize, total: usize) -> Self {
        let start = start.min(total.saturating_sub(1));
        Self { start, end: total.min(start + SIZE), total }
    }

    pub fn around(place: usize, total: usize) -> Self {
        Self::starting_at(place.saturating_sub(SIZE / 2).min(total.saturating_sub(SIZE)), total)
    }

    pub fn last(total: usize) -> Self {
        Self::around(total, total)
    }

    pub fn of<T>(self, list: &[T]) -> &[T] {
        list.get(self.start..self.end).unwrap_or_default()
    }

    pub fn reaches_end(self) -> bool {
        self.end == self.total
    }

    /// The start of the window before this one.
    pub fn earlier(self) -> Option<usize> {
        (self.start > 0).then(|| self.start.saturating_sub(SIZE))
    }

    pub fn later(self) -> Option<usize> {
        (!self.reaches_end()).then_some(self.end)
    }
}
