//! How plain values are stored in MessagePack, and the macros with which `layout` describes the rest.

use std::time::Duration;

use bytes::Bytes;
use rmp::{Marker, decode, encode};

pub trait Stored: Sized {
    fn write(&self, out: &mut Vec<u8>);

    /// Takes one value off the front of `input`. `None` if it is not of this type.
    fn read(input: &mut &[u8]) -> Option<Self>;
}

/// A struct, as a list of these fields. Those under `added` may be missing from its end, and those
/// under `unsaved` are never there. Both then have their default.
macro_rules! record {
    ($type:ident { $($field:ident),* } $(added { $($added:ident),* })? $(unsaved { $($unsaved:ident),* })?) => {
        impl Stored for $type {
            fn write(&self, out: &mut Vec<u8>) {
                let fields = [$(stringify!($field),)* $($(stringify!($added),)*)?];
                codec::write_length(fields.len(), out);
                $(self.$field.write(out);)*
                $($(self.$added.write(out);)*)?
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                let mut fields = 0..codec::read_length(input)?;
                let record = Self {
                    $($field: fields.next().and_then(|_| Stored::read(input))?,)*
                    $($($added: fields.next().map_or(Some(Default::default()), |_| Stored::read(input))?,)*)?
                    $($($unsaved: Default::default(),)*)?
                };
                fields.is_empty().then_some(record)
            }
        }
    };
}

/// An enum, as a list of its variant's number and the value that the variant holds, if any.
macro_rules! choice {
    ($type:ident { $($number:literal => $variant:ident $(($value:ident))?),* $(,)? }) => {
        impl Stored for $type {
            fn write(&self, out: &mut Vec<u8>) {
                match self {
                    $(Self::$variant $(($value))? => {
                        codec::write_length(["number", $(stringify!($value))?].len(), out);
                        u32::write(&$number, out);
                        $($value.write(out);)?
                    })*
                }
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                codec::read_length(input)?;
                match u32::read(input)? {
                    $($number => {
                        $(let $value = Stored::read(input)?;)?
                        Some(Self::$variant $(($value))?)
                    })*
                    _ => None,
                }
            }
        }
    };
}

/// A type that is stored as another.
macro_rules! stored_as {
    ($type:ty => $stored:ty, $to_stored:expr, $from_stored:expr) => {
        impl Stored for $type {
            fn write(&self, out: &mut Vec<u8>) {
                let to_stored: fn(&$type) -> $stored = $to_stored;
                to_stored(self).write(out);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                <$stored>::read(input).map($from_stored)
            }
        }
    };
}

pub(super) use {choice, record, stored_as};

// Writing to a `Vec` cannot fail, so the results of `encode` are dropped.
macro_rules! scalar {
    ($($type:ty: $write:ident, $read:ident;)*) => {
        $(impl Stored for $type {
            fn write(&self, out: &mut Vec<u8>) {
                encode::$write(out, (*self).into()).ok();
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                decode::$read(input).ok()
            }
        })*
    };
}

scalar! {
    bool: write_bool, read_bool;
    u32: write_uint, read_int;
    u64: write_uint, read_int;
    i64: write_sint, read_int;
    f64: write_f64, read_f64;
}

macro_rules! tuple {
    ($($type:ident $index:tt),*) => {
        impl<$($type: Stored),*> Stored for ($($type),*) {
            fn write(&self, out: &mut Vec<u8>) {
                write_length([$($index),*].len(), out);
                $(self.$index.write(out);)*
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                read_length(input)?;
                Some(($($type::read(input)?),*))
            }
        }
    };
}

tuple!(A 0, B 1);
tuple!(A 0, B 1, C 2, D 3);
stored_as!(Duration => u64, |duration| duration.as_nanos().try_into().unwrap_or(u64::MAX), Duration::from_nanos);

pub fn write_length(length: usize, out: &mut Vec<u8>) {
    encode::write_array_len(out, length as u32).ok();
}

pub fn read_length(input: &mut &[u8]) -> Option<u32> {
    decode::read_array_len(input).ok()
}

impl Stored for String {
    fn write(&self, out: &mut Vec<u8>) {
        encode::write_str(out, self).ok();
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let length = decode::read_str_len(input).ok()?;
        let bytes = input.split_off(..length as usize)?;
        str::from_utf8(bytes).ok().map(str::to_owned)
    }
}

impl Stored for Bytes {
    fn write(&self, out: &mut Vec<u8>) {
        encode::write_bin(out, self).ok();
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let length = decode::read_bin_len(input).ok()?;
        input.split_off(..length as usize).map(Self::copy_from_slice)
    }
}

impl<T: Stored> Stored for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Some(value) => value.write(out),
            None => out.push(Marker::Null.to_u8()),
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        match input.strip_prefix(&[Marker::Null.to_u8()]) {
            Some(rest) => {
                *input = rest;
                Some(None)
            }
            None => T::read(input).map(Some),
        }
    }
}

impl<T: Stored> Stored for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        write_length(self.len(), out);
        for element in self {
            element.write(out);
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        (0..read_length(input)?).map(|_| T::read(input)).collect()
    }
}

impl<T: Stored> Stored for Box<T> {
    fn write(&self, out: &mut Vec<u8>) {
        T::write(self, out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        T::read(input).map(Box::new)
    }
}
