//! Results as plain values, which `entrypoint.c` copies into R objects once the job has ended.

use crate::node::{Content, Node};
use fracspde_core::linalg::Columns;
use fracspde_core::{Matrix, SparseMatrix};

/// What a call returns. Numbers, integers and their vectors, `bool`, text, `Option` and `()`
/// convert with `into()`.
pub struct Value {
    data: Data,
    dim: Option<[i32; 2]>,
}

enum Data {
    Nothing,
    Numbers(Vec<f64>),
    Integers(Vec<i32>),
    Flags(Vec<i32>),
    Text(String),
    List(Vec<(&'static str, Value)>),
}

macro_rules! conversions {
    ($($pattern:tt: $type:ty => $data:expr,)+) => {$(
        impl From<$type> for Value {
            fn from($pattern: $type) -> Self {
                Self { data: $data, dim: None }
            }
        }
    )+};
}

conversions! {
    _: () => Data::Nothing,
    value: f64 => Data::Numbers(vec![value]),
    values: Vec<f64> => Data::Numbers(values),
    values: &[f64] => Data::Numbers(values.to_vec()),
    value: i32 => Data::Integers(vec![value]),
    values: Vec<i32> => Data::Integers(values),
    value: bool => Data::Flags(vec![value.into()]),
    // R's strings cannot hold a zero byte.
    text: &str => Data::Text(text.replace('\0', "")),
}

impl<T, const N: usize> From<[T; N]> for Value
where
    Vec<T>: Into<Self>,
{
    fn from(values: [T; N]) -> Self {
        Vec::from(values).into()
    }
}

impl<T: Into<Self>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(().into(), T::into)
    }
}

impl Value {
    /// A view for C. The nodes of its lists are put in `lists`.
    ///
    /// # Safety
    /// The node may be read only while `self` and `lists` live. Both may be moved.
    unsafe fn node(&self, name: &str, lists: &mut Vec<Vec<Node<'static>>>) -> Node<'static> {
        let content = match &self.data {
            Data::Nothing => Content::Nothing,
            Data::Numbers(values) => Content::Numbers(values),
            Data::Integers(values) => Content::Integers(values),
            Data::Flags(values) => Content::Flags(values),
            Data::Text(text) => Content::Text(text),
            Data::List(items) => {
                // SAFETY: the items live as long as `self`.
                let nodes = items.iter().map(|(name, item)| unsafe { item.node(name, lists) });
                let nodes = nodes.collect();
                lists.push(nodes);
                Content::List(&lists[lists.len() - 1])
            }
        };
        // SAFETY: only the lifetime changes, and all that is borrowed is on the heap or static.
        unsafe { std::mem::transmute(Node::new(name, content, self.dim)) }
    }
}

/// A value together with its view for C.
pub struct Answer {
    root: Node<'static>,
    _owned: (Value, Vec<Vec<Node<'static>>>),
}

impl Answer {
    pub fn new(value: Value) -> Self {
        let mut lists = Vec::new();
        // SAFETY: the answer owns both, and lends the node for no longer than it lives.
        Self { root: unsafe { value.node("", &mut lists) }, _owned: (value, lists) }
    }

    pub fn root(&self) -> &Node<'_> {
        &self.root
    }
}

/// A named list.
pub fn record<const N: usize>(items: [(&'static str, Value); N]) -> Value {
    Value { data: Data::List(items.into()), dim: None }
}

/// A list without names.
pub fn list(items: impl IntoIterator<Item = Value>) -> Value {
    Value { data: Data::List(items.into_iter().map(|item| ("", item)).collect()), dim: None }
}

/// A matrix from doubles or integers in column-major order.
pub fn matrix(values: impl Into<Value>, rows: usize, cols: usize) -> Value {
    let dim = [rows, cols].map(|size| i32::try_from(size).expect("R can count the rows"));
    Value { dim: Some(dim), ..values.into() }
}

impl From<Columns> for Value {
    fn from(columns: Columns) -> Self {
        matrix(columns.values, columns.rows, columns.cols)
    }
}

pub fn dense(small: &Matrix) -> Value {
    let values: Vec<f64> = small.col_iter().flat_map(|col| col.iter().copied()).collect();
    matrix(values, small.nrows(), small.ncols())
}

/// The parts of a sparse matrix, for R's `sparse_from_rust()`.
pub fn sparse(matrix: &SparseMatrix) -> Value {
    let (start, rows, values) = matrix.to_csc().into_raw_storage();
    record([
        ("dim", [matrix.rows() as i32, matrix.cols() as i32].into()),
        ("p", start.into_iter().map(|at| at as i32).collect::<Vec<_>>().into()),
        ("i", rows.into_iter().map(|row| row as i32).collect::<Vec<_>>().into()),
        ("x", values.into()),
    ])
}
