//! A pack of `f64` lanes with ordinary operators, over whichever instruction set is present.

use std::ops::{Add, BitAnd, BitOr, Div, Mul, Neg, Not, Sub};

use super::registers::Simd;

/// A type in which a dense matrix is stored.
pub(crate) trait Entry: Copy + Into<f64> + Send + Sync + 'static {}

impl Entry for f32 {}
impl Entry for f64 {}

/// As many numbers as the registers of `S` hold.
#[derive(Clone, Copy)]
pub(crate) struct Pack<S: Simd> {
    simd: S,
    pub lanes: S::Numbers,
}

/// A truth value for each lane.
#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd> {
    simd: S,
    lanes: S::Flags,
}

/// A pack, or one number for all of its lanes.
pub(crate) trait Lanes<S: Simd>: Copy {
    fn lanes(self, simd: S) -> S::Numbers;
}

impl<S: Simd> Lanes<S> for f64 {
    #[inline(always)]
    fn lanes(self, simd: S) -> S::Numbers {
        simd.splat(self)
    }
}

impl<S: Simd> Lanes<S> for Pack<S> {
    #[inline(always)]
    fn lanes(self, _: S) -> S::Numbers {
        self.lanes
    }
}

macro_rules! binary {
    ($result:ident: $($name:ident => $instruction:ident),*) => {$(
        #[inline(always)]
        pub fn $name(self, other: impl Lanes<S>) -> $result<S> {
            $result { simd: self.simd, lanes: self.simd.$instruction(self.lanes, other.lanes(self.simd)) }
        }
    )*};
}

impl<S: Simd> Pack<S> {
    #[inline(always)]
    pub fn new(simd: S, lanes: S::Numbers) -> Self {
        Self { simd, lanes }
    }

    #[inline(always)]
    pub fn splat(self, value: f64) -> Self {
        Self::new(self.simd, self.simd.splat(value))
    }

    binary!(Pack: min => min_f64s, max => max_f64s);
    binary!(Mask: lt => less_than_f64s, le => less_than_or_equal_f64s, gt => greater_than_f64s, eq => equal_f64s);

    #[inline(always)]
    pub fn abs(self) -> Self {
        Self::new(self.simd, self.simd.abs_f64s(self.lanes))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        self.map_bits(|bits| f64::from_bits(bits).sqrt().to_bits())
    }

    #[inline(always)]
    pub fn clamp(self, lower: impl Lanes<S>, upper: impl Lanes<S>) -> Self {
        self.max(lower).min(upper)
    }

    /// self·factor + addend, fused where the hardware can.
    #[inline(always)]
    pub fn mul_add(self, factor: impl Lanes<S>, addend: impl Lanes<S>) -> Self {
        let simd = self.simd;
        Self::new(simd, simd.mul_add_e_f64s(self.lanes, factor.lanes(simd), addend.lanes(simd)))
    }

    /// Applies `f` to the bits of each lane. The compiler turns the loop into integer SIMD.
    #[inline(always)]
    pub fn map_bits(mut self, f: impl Fn(u64) -> u64) -> Self {
        let bits: &mut [u64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.lanes));
        for lane in bits {
            *lane = f(*lane);
        }
        self
    }

    /// The pack whose lanes are these numbers, which are as many. It compiles to one load.
    #[inline(always)]
    pub fn load<T: Entry>(simd: S, values: &[T]) -> Self {
        let mut lanes = simd.splat(0.0);
        let each: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut lanes));
        for k in 0..S::LANES {
            each[k] = values[k].into();
        }
        Self::new(simd, lanes)
    }

    /// Applies `f` to the lanes of two packs, one pair at a time.
    #[inline(always)]
    pub fn zip_lanes<const N: usize>(self, other: Self, f: impl Fn(f64, f64) -> [f64; N]) -> [Self; N] {
        let mut results = [self; N];
        for (lane, (&a, &b)) in self.as_slice().iter().zip(other.as_slice()).enumerate() {
            for (result, value) in results.iter_mut().zip(f(a, b)) {
                bytemuck::cast_slice_mut(std::slice::from_mut(&mut result.lanes))[lane] = value;
            }
        }
        results
    }

    /// The sum of its lanes, by halves.
    #[inline(always)]
    pub fn sum(mut self) -> f64 {
        let lanes: &mut [f64] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.lanes));
        for level in (0..S::LANES.ilog2()).rev() {
            for k in 0..1 << level {
                lanes[k] += lanes[k + (1 << level)];
            }
        }
        lanes[0]
    }

    #[inline(always)]
    pub fn as_slice(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.lanes))
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn any(self) -> bool {
        let mut bits = 0;
        for lane in self.select(-0.0, 0.0).as_slice() {
            bits |= lane.to_bits();
        }
        bits != 0
    }

    #[inline(always)]
    pub fn select(self, if_true: impl Lanes<S>, if_false: impl Lanes<S>) -> Pack<S> {
        let simd = self.simd;
        Pack::new(simd, simd.select_f64s(self.lanes, if_true.lanes(simd), if_false.lanes(simd)))
    }
}

macro_rules! operators {
    ($($operator:ident, $method:ident => $instruction:ident;)*) => {$(
        impl<S: Simd, L: Lanes<S>> $operator<L> for Pack<S> {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: L) -> Self {
                Self::new(self.simd, self.simd.$instruction(self.lanes, other.lanes(self.simd)))
            }
        }

        impl<S: Simd> $operator<Pack<S>> for f64 {
            type Output = Pack<S>;

            #[inline(always)]
            fn $method(self, other: Pack<S>) -> Pack<S> {
                other.splat(self).$method(other)
            }
        }
    )*};
}

operators! {
    Add, add => add_f64s;
    Sub, sub => sub_f64s;
    Mul, mul => mul_f64s;
    Div, div => div_f64s;
}

impl<S: Simd> Neg for Pack<S> {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self::new(self.simd, self.simd.neg_f64s(self.lanes))
    }
}

impl<S: Simd> BitAnd for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn bitand(self, other: Self) -> Self {
        Self { lanes: self.simd.and_m64s(self.lanes, other.lanes), ..self }
    }
}

impl<S: Simd> BitOr for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn bitor(self, other: Self) -> Self {
        Self { lanes: self.simd.or_m64s(self.lanes, other.lanes), ..self }
    }
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;

    #[inline(always)]
    fn not(self) -> Self {
        Self { lanes: self.simd.not_m64s(self.lanes), ..self }
    }
}

/// Defines a function whose body sees `simd`, the instruction set in use.
///
/// Everything that the body calls must be `#[inline(always)]`, and it must not do its arithmetic
/// in closures: code that is not inlined is compiled for the baseline instruction set.
macro_rules! vectorised {
    ($(#[$doc:meta])* $visibility:vis fn $name:ident $(<$entry:ident: $bound:ident, const $flag:ident: bool>)?
        ($simd:ident; $($argument:ident: $kind:ty),*) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        $visibility fn $name<'a $(, $entry: $bound, const $flag: bool)?>($($argument: $kind),*) $(-> $result)? {
            struct Arguments<'a $(, $entry, const $flag: bool)?> { $($argument: $kind),* }

            impl<'a $(, $entry: $bound, const $flag: bool)?> pulp::WithSimd for Arguments<'a $(, $entry, $flag)?> {
                #[allow(unused_parens, reason = "they make () of an absent result")]
                type Output = ($($result)?);

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, simd: S) -> Self::Output {
                    let $simd = $crate::simd::Registers::<S, 1>(simd);
                    let Self { $($argument),* } = self;
                    $body
                }
            }
            $crate::simd::instructions().dispatch(Arguments$(::<$entry, $flag>)? { $($argument),* })
        }
    };
}
pub(crate) use vectorised;
