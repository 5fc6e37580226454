//! R's vectors and lists in a form that the workers may hold, since only R's thread may call R.

use fracspde_core::linalg::Columns;
use fracspde_core::{Matrix, SparseMatrix};
use std::borrow::Cow;

/// An argument borrows its vectors from R, and a result owns them.
#[derive(PartialEq)]
pub struct Tree<'a> {
    pub data: Data<'a>,
    pub dim: Cow<'a, [i32]>,
}

#[derive(PartialEq)]
pub enum Data<'a> {
    Nothing,
    Numbers(Cow<'a, [f64]>),
    Integers(Cow<'a, [i32]>),
    Flag(bool),
    Text(Cow<'a, str>),
    List(Vec<(Cow<'a, str>, Tree<'a>)>),
    /// An R object that no call reads.
    Other,
}

/// What a call returns. Numbers, integers and their vectors, `bool`, text, `Option` and `()`
/// convert with `into()`.
pub type Value = Tree<'static>;

impl Tree<'_> {
    /// A copy that borrows nothing from R.
    pub fn owned(&self) -> Value {
        let data = match &self.data {
            Data::Nothing => Data::Nothing,
            Data::Numbers(values) => Data::Numbers(values.to_vec().into()),
            Data::Integers(values) => Data::Integers(values.to_vec().into()),
            Data::Flag(flag) => Data::Flag(*flag),
            Data::Text(text) => Data::Text(text.to_string().into()),
            Data::List(items) => {
                Data::List(items.iter().map(|x| (x.0.to_string().into(), x.1.owned())).collect())
            }
            Data::Other => Data::Other,
        };
        Value { data, dim: self.dim.to_vec().into() }
    }

    /// The tree as numbers, for a program that passes on nothing else: a tag, the dimensions and
    /// the content, each after its length.
    pub fn encode(&self) -> Vec<f64> {
        fn counted(values: impl ExactSizeIterator<Item = f64>) -> Vec<f64> {
            [values.len() as f64].into_iter().chain(values).collect()
        }
        let whole = |values: &[i32]| counted(values.iter().map(|&x| f64::from(x)));
        let text = |text: &str| counted(text.bytes().map(f64::from));
        let (tag, content) = match &self.data {
            Data::Nothing | Data::Other => (0.0, vec![0.0]),
            Data::Numbers(values) => (1.0, counted(values.iter().copied())),
            Data::Integers(values) => (2.0, whole(values)),
            Data::Flag(flag) => (3.0, vec![1.0, f64::from(*flag)]),
            Data::Text(string) => (4.0, text(string)),
            Data::List(items) => {
                let items = items.iter().flat_map(|item| [text(&item.0), item.1.encode()].concat());
                (5.0, counted(Vec::from_iter(items).into_iter()))
            }
        };
        [vec![tag], whole(&self.dim), content].concat()
    }

    /// Takes what [`Tree::encode`] gave from the start of `rest`.
    pub fn decode(rest: &mut &[f64]) -> Option<Value> {
        fn counted<'a>(rest: &mut &'a [f64]) -> Option<&'a [f64]> {
            let (count, tail) = rest.split_first()?;
            let values;
            (values, *rest) = tail.split_at_checked(*count as usize)?;
            Some(values)
        }
        let whole = |values: &[f64]| values.iter().map(|&x| x as i32).collect();
        let text =
            |values: &[f64]| String::from_utf8(values.iter().map(|&x| x as u8).collect()).ok();
        let tag;
        (tag, *rest) = rest.split_first()?;
        let (dim, mut content) = (whole(counted(rest)?), counted(rest)?);
        let data = match *tag as u8 {
            1 => Data::Numbers(content.to_vec().into()),
            2 => Data::Integers(whole(content)),
            3 => Data::Flag(content == [1.0]),
            4 => Data::Text(text(content)?.into()),
            5 => {
                let mut items = Vec::new();
                while !content.is_empty() {
                    items.push((text(counted(&mut content)?)?.into(), Self::decode(&mut content)?));
                }
                Data::List(items)
            }
            _ => Data::Nothing,
        };
        Some(Value { data, dim })
    }

    /// No less than R needs to hold it.
    pub fn bytes(&self) -> f64 {
        512.0
            + match &self.data {
                Data::Numbers(values) => 8.0 * values.len() as f64,
                Data::Integers(values) => 4.0 * values.len() as f64,
                Data::Text(text) => text.len() as f64,
                Data::List(items) => items.iter().map(|item| item.1.bytes()).sum(),
                _ => 0.0,
            }
    }
}

macro_rules! conversions {
    ($($pattern:tt: $type:ty => $data:expr,)+) => {$(
        impl From<$type> for Value {
            fn from($pattern: $type) -> Self {
                Self { data: $data, dim: Cow::default() }
            }
        }
    )+};
}

conversions! {
    _: () => Data::Nothing,
    value: f64 => Data::Numbers(vec![value].into()),
    values: Vec<f64> => Data::Numbers(values.into()),
    values: &[f64] => Data::Numbers(values.to_vec().into()),
    value: i32 => Data::Integers(vec![value].into()),
    values: Vec<i32> => Data::Integers(values.into()),
    value: bool => Data::Flag(value),
    // R's strings cannot hold a zero byte.
    text: &str => Data::Text(text.replace('\0', "").into()),
    items: Vec<(Cow<'static, str>, Value)> => Data::List(items),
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

/// A named list.
pub fn record<const N: usize>(items: [(&'static str, Value); N]) -> Value {
    items.map(|(name, item)| (Cow::from(name), item)).into()
}

/// A list without names.
pub fn list(items: impl IntoIterator<Item = Value>) -> Value {
    Vec::from_iter(items.into_iter().map(|item| (Cow::from(""), item))).into()
}

/// A matrix from doubles or integers in column-major order.
pub fn matrix(values: impl Into<Value>, rows: usize, cols: usize) -> Value {
    let dim = [rows, cols].map(|size| i32::try_from(size).expect("R can count the rows"));
    Value { dim: dim.to_vec().into(), ..values.into() }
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

/// The slots of a sparse matrix, for R's `sparse_from_rust()`.
pub fn sparse(matrix: &SparseMatrix) -> Value {
    let (start, rows, values) = matrix.to_csc().into_raw_storage();
    record([
        ("dim", [matrix.rows() as i32, matrix.cols() as i32].into()),
        ("p", start.into_iter().map(|at| at as i32).collect::<Vec<_>>().into()),
        ("i", rows.into_iter().map(|row| row as i32).collect::<Vec<_>>().into()),
        ("x", values.into()),
    ])
}
