//! Where each message of a shortened conversation is found, written as `0-46 +2`.

use std::fmt;

#[derive(Default)]
pub struct Order(Vec<Run>);

enum Run {
    /// These messages of the base, counted from 0.
    Earlier { first: usize, last: usize },
    /// The next so many messages of the record itself.
    Own(usize),
}

impl Order {
    pub fn add_earlier(&mut self, position: usize) {
        match self.0.last_mut() {
            Some(Run::Earlier { last, .. }) if *last + 1 == position => *last = position,
            _ => self.0.push(Run::Earlier { first: position, last: position }),
        }
    }

    pub fn add_own(&mut self) {
        match self.0.last_mut() {
            Some(Run::Own(count)) => *count += 1,
            _ => self.0.push(Run::Own(1)),
        }
    }

    /// The position in the base that would make the last run longer.
    pub fn next_position(&self) -> usize {
        match self.0.last() {
            Some(Run::Earlier { last, .. }) => last + 1,
            _ => 0,
        }
    }
}

impl fmt::Display for Order {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for run in &self.0 {
            match run {
                Run::Earlier { first, last } => write!(f, "{separator}{first}-{last}")?,
                Run::Own(count) => write!(f, "{separator}+{count}")?,
            }
            separator = " ";
        }
        Ok(())
    }
}
