//! Several SIMD registers that act as one.
//!
//! A logarithm is one long chain of dependent instructions, which leaves a core waiting. Issuing
//! each instruction for several registers in turn fills those waits.

use bytemuck::Pod;

macro_rules! instructions {
    ($($name:ident($($argument:ident: $kind:ident),*) -> $result:ident;)*) => {
        /// The instructions that kernels use, under pulp's names.
        pub(crate) trait Simd: Copy {
            type Numbers: Pod;
            type Flags: Copy;
            const LANES: usize;

            #[inline(always)]
            fn lanes(self) -> usize {
                Self::LANES
            }

            fn splat(self, value: f64) -> Self::Numbers;
            $(fn $name(self, $($argument: Self::$kind),*) -> Self::$result;)*
        }

        impl<S: pulp::Simd, const N: usize> Simd for Registers<S, N> {
            type Numbers = [S::f64s; N];
            type Flags = [S::m64s; N];
            const LANES: usize = N * S::F64_LANES;

            #[inline(always)]
            fn splat(self, value: f64) -> Self::Numbers {
                [self.0.splat_f64s(value); N]
            }

            $(#[inline(always)]
            fn $name(self, $($argument: Self::$kind),*) -> Self::$result {
                let mut result = [self.0.$name($($argument[0]),*); N];
                for k in 1..N {
                    result[k] = self.0.$name($($argument[k]),*);
                }
                result
            })*
        }
    };
}

/// `N` registers of an instruction set.
#[derive(Clone, Copy)]
pub(crate) struct Registers<S, const N: usize>(pub S);

instructions! {
    add_f64s(a: Numbers, b: Numbers) -> Numbers;
    sub_f64s(a: Numbers, b: Numbers) -> Numbers;
    mul_f64s(a: Numbers, b: Numbers) -> Numbers;
    div_f64s(a: Numbers, b: Numbers) -> Numbers;
    min_f64s(a: Numbers, b: Numbers) -> Numbers;
    max_f64s(a: Numbers, b: Numbers) -> Numbers;
    abs_f64s(a: Numbers) -> Numbers;
    neg_f64s(a: Numbers) -> Numbers;
    mul_add_e_f64s(a: Numbers, b: Numbers, c: Numbers) -> Numbers;
    less_than_f64s(a: Numbers, b: Numbers) -> Flags;
    less_than_or_equal_f64s(a: Numbers, b: Numbers) -> Flags;
    greater_than_f64s(a: Numbers, b: Numbers) -> Flags;
    equal_f64s(a: Numbers, b: Numbers) -> Flags;
    select_f64s(flags: Flags, a: Numbers, b: Numbers) -> Numbers;
    and_m64s(a: Flags, b: Flags) -> Flags;
    or_m64s(a: Flags, b: Flags) -> Flags;
    not_m64s(a: Flags) -> Flags;
}

/// Whole packs, and the numbers left over.
#[inline(always)]
pub(crate) fn packs<S: Simd>(values: &[f64]) -> (&[S::Numbers], &[f64]) {
    let (head, tail) = values.split_at(values.len() - values.len() % S::LANES);
    (bytemuck::cast_slice(head), tail)
}

#[inline(always)]
pub(crate) fn packs_mut<S: Simd>(values: &mut [f64]) -> (&mut [S::Numbers], &mut [f64]) {
    let (head, tail) = values.split_at_mut(values.len() - values.len() % S::LANES);
    (bytemuck::cast_slice_mut(head), tail)
}
