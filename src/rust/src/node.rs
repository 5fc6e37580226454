//! The form in which values cross between `entrypoint.c` and Rust, in either direction.

use std::ffi::{c_int, c_void};
use std::marker::PhantomData;

// The values of `Kind` in `entrypoint.c`.
const NOTHING: c_int = 0;
const NUMBERS: c_int = 1;
const INTEGERS: c_int = 2;
const FLAGS: c_int = 3;
const TEXT: c_int = 4;
const LIST: c_int = 5;

/// A named view of memory that lives for `'a`: `data` points to `length` elements of its `kind`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Node<'a> {
    data: *const c_void,
    length: usize,
    name: *const u8,
    name_length: usize,
    kind: c_int,
    rank: c_int,
    dim: [c_int; 2],
    borrowed: PhantomData<&'a ()>,
}

// SAFETY: a node is a shared borrow of plain numbers and other nodes.
unsafe impl Send for Node<'_> {}
// SAFETY: as for `Send`.
unsafe impl Sync for Node<'_> {}

#[derive(Clone, Copy)]
pub enum Content<'a> {
    Nothing,
    Numbers(&'a [f64]),
    Integers(&'a [i32]),
    Flags(&'a [i32]),
    Text(&'a str),
    List(&'a [Node<'a>]),
    /// An R object of any other type.
    Other,
}

/// # Safety
/// Unless `length` is zero, `data` must point to that many `T` that stay unchanged for `'a`.
unsafe fn slice<'a, T>(data: *const c_void, length: usize) -> &'a [T] {
    // SAFETY: the caller's promise. R's pointer to an empty vector need not be valid.
    if length == 0 { &[] } else { unsafe { std::slice::from_raw_parts(data.cast(), length) } }
}

impl<'a> Node<'a> {
    pub fn new(name: &'a str, content: Content<'a>, dim: Option<[i32; 2]>) -> Self {
        let (kind, data, length) = match content {
            Content::Nothing | Content::Other => (NOTHING, std::ptr::null(), 0),
            Content::Numbers(values) => (NUMBERS, values.as_ptr().cast(), values.len()),
            Content::Integers(values) => (INTEGERS, values.as_ptr().cast(), values.len()),
            Content::Flags(values) => (FLAGS, values.as_ptr().cast(), values.len()),
            Content::Text(text) => (TEXT, text.as_ptr().cast(), text.len()),
            Content::List(items) => (LIST, items.as_ptr().cast(), items.len()),
        };
        let (rank, dim) = dim.map_or((0, [0; 2]), |dim| (2, dim));
        let (name, name_length) = (name.as_ptr(), name.len());
        Self { data, length, name, name_length, kind, rank, dim, borrowed: PhantomData }
    }

    pub fn name(&self) -> &'a [u8] {
        // SAFETY: `new` and `entrypoint.c` give a name with its length.
        unsafe { slice(self.name.cast(), self.name_length) }
    }

    pub fn content(&self) -> Content<'a> {
        let Self { data, length, .. } = *self;
        // SAFETY: `new` and `entrypoint.c` set the kind, the data and the length together.
        unsafe {
            match self.kind {
                NOTHING => Content::Nothing,
                NUMBERS => Content::Numbers(slice(data, length)),
                INTEGERS => Content::Integers(slice(data, length)),
                FLAGS => Content::Flags(slice(data, length)),
                TEXT => str::from_utf8(slice(data, length)).map_or(Content::Other, Content::Text),
                LIST => Content::List(slice(data, length)),
                _ => Content::Other,
            }
        }
    }

    /// The rows and columns, where a vector is one column. An array has none.
    pub fn shape(&self) -> Option<(usize, usize)> {
        match self.rank {
            0 | 1 => Some((self.length, 1)),
            2 => Some((self.dim[0] as usize, self.dim[1] as usize)),
            _ => None,
        }
    }
}
