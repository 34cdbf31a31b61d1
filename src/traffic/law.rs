//! An arc's cost as the methods see it: with its slope and integral, a preload, and perhaps marginal.

use super::formula::Expression;

/// The load at which the first part of an INRETS function would be infinite.
const POLE: f64 = 1.1;
/// Keeps sums of times finite, however overloaded a link is.
const LONGEST: f64 = 1e150;

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    Constant(f64),
    Bpr {
        time: f64,
        capacity: f64,
        b: f64,
        power: f64,
    },
    TwoPartBpr {
        time: f64,
        capacity: f64,
        b: f64,
        power: f64,
    },
    Inrets {
        time: f64,
        capacity: f64,
        alpha: f64,
    },
    Hyperbola(Hyperbola),
    /// With its time, capacity, alpha and beta.
    Own(&'static Expression, [f64; 4]),
}

/// base + scale·(w + √(w² + bend²)) for w = rate·flow − knee: both the conical and Akçelik's function.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hyperbola {
    pub base: f64,
    pub scale: f64,
    pub rate: f64,
    pub knee: f64,
    pub bend: f64,
}

impl Hyperbola {
    /// w, the root, and their sum free of cancellation.
    fn parts(&self, flow: f64) -> (f64, f64, f64) {
        let (w, square) = (self.rate * flow - self.knee, self.bend * self.bend);
        let root = (w * w + square).sqrt();
        (w, root, if w < 0.0 { square / (root - w) } else { w + root })
    }
}

fn raise(base: f64, power: f64) -> f64 {
    if power == 4.0 { (base * base) * (base * base) } else { base.powf(power) }
}

#[inline(always)]
fn bpr(time: f64, capacity: f64, b: f64, power: f64, flow: f64) -> [f64; 3] {
    if flow > 0.0 {
        let delay = (time * b * raise(flow / capacity, power)).min(LONGEST);
        let slope = power * delay / flow;
        [time + delay, slope, (power - 1.0) * slope]
    } else {
        // A power below 1 has no finite slope at zero, and a step scaled by it would never leave.
        [time, if power <= 1.0 { time * b / capacity } else { 0.0 }, 0.0]
    }
}

impl Shape {
    /// The time, its slope, and the flow times its second derivative.
    #[inline(always)]
    pub fn derivatives(&self, flow: f64) -> [f64; 3] {
        match *self {
            Self::Constant(time) => [time, 0.0, 0.0],
            Self::Bpr { time, capacity, b, power } => bpr(time, capacity, b, power, flow),
            Self::TwoPartBpr { time, capacity, b, power } => {
                bpr(time, capacity, b, if flow > capacity { 2.0 * power } else { power }, flow)
            }
            Self::Inrets { time, capacity, alpha } if flow <= capacity => {
                let (x, room) = (flow / capacity, POLE - flow / capacity);
                let slope = time * POLE * (1.0 - alpha) / (room * room * capacity);
                [time * (POLE - alpha * x) / room, slope, 2.0 * x * slope / room]
            }
            Self::Inrets { time, capacity, alpha } => {
                let time = (time * (POLE - alpha) / (POLE - 1.0) * (flow / capacity).powi(2)).min(LONGEST);
                [time, 2.0 * time / flow, 2.0 * time / flow]
            }
            Self::Own(expression, constants @ [_, capacity, ..]) => {
                let [time, slope, bend] =
                    [0, 1, 2].map(|order| expression.derivative(order, flow / capacity, constants));
                // Each minimum also stands in for a result that is not a number.
                [
                    time.min(LONGEST),
                    (slope / capacity).min(LONGEST),
                    (flow * bend / (capacity * capacity)).min(LONGEST),
                ]
            }
            Self::Hyperbola(curve @ Hyperbola { base, scale, rate, bend, .. }) => {
                let (_, root, sum) = curve.parts(flow);
                [
                    (base + scale * sum).clamp(0.0, LONGEST),
                    scale * rate * sum / root,
                    flow * scale * (rate * bend / root).powi(2) / root,
                ]
            }
        }
    }

    /// An antiderivative of the time.
    fn primitive(&self, flow: f64) -> f64 {
        match *self {
            Self::Constant(time) => time * flow,
            Self::Bpr { time, capacity, b, power } => {
                flow * (time + (time * b * raise(flow / capacity, power)).min(LONGEST) / (power + 1.0))
            }
            Self::TwoPartBpr { time, capacity, b, power } => {
                let part = |power: f64, flow: f64| Self::Bpr { time, capacity, b, power }.primitive(flow);
                part(power, flow.min(capacity))
                    + (part(2.0 * power, flow.max(capacity)) - part(2.0 * power, capacity))
            }
            Self::Inrets { time, capacity, alpha } => {
                let (below, above) = ((flow / capacity).min(1.0), (flow / capacity).max(1.0));
                let first = alpha * below - POLE * (1.0 - alpha) * (-below / POLE).ln_1p();
                time * capacity * (first + (POLE - alpha) / (POLE - 1.0) * (above.powi(3) - 1.0) / 3.0)
            }
            Self::Own(expression, constants @ [_, capacity, ..]) => {
                (capacity * expression.integral(flow / capacity, constants)).min(LONGEST * flow)
            }
            Self::Hyperbola(curve @ Hyperbola { base, scale, rate, bend, .. }) => {
                let (w, _, sum) = curve.parts(flow);
                base * flow + 0.5 * scale / rate * (w * sum + bend * bend * (w / bend).asinh())
            }
        }
    }
}

/// The time that an arc is judged by, as a function of the flow that is assigned to it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Law {
    pub shape: Shape,
    pub preload: f64,
    /// Whether it includes the delay that one more vehicle causes the others, as a system optimum needs.
    pub is_marginal: bool,
}

impl Law {
    #[inline]
    pub fn time_and_slope(&self, flow: f64) -> (f64, f64) {
        let [time, slope, bend] = self.shape.derivatives(flow + self.preload);
        if self.is_marginal && flow > 0.0 {
            (time + flow * slope, 2.0 * slope + bend * flow / (flow + self.preload))
        } else {
            (time, slope)
        }
    }

    /// The time that a vehicle really takes.
    pub fn real_time(&self, flow: f64) -> f64 {
        self.shape.derivatives(flow + self.preload)[0]
    }

    /// The integral from a flow of zero.
    pub fn integral(&self, flow: f64) -> f64 {
        if self.is_marginal {
            flow * self.real_time(flow)
        } else {
            self.shape.primitive(flow + self.preload) - self.shape.primitive(self.preload)
        }
    }

    /// The (time, capacity, b, power) with which it is a BPR function of flow plus preload, if it is one.
    pub fn as_bpr(&self) -> Option<[f64; 4]> {
        match self.shape {
            Shape::Constant(time) => Some([time, 1.0, 0.0, 1.0]),
            Shape::Bpr { time, capacity, b, power } if !self.is_marginal => Some([time, capacity, b, power]),
            Shape::Bpr { time, capacity, b, power } if self.preload == 0.0 => {
                Some([time, capacity, b * (power + 1.0), power])
            }
            _ => None,
        }
    }
}

#[test]
fn slopes_and_integrals_agree_with_differences() {
    use super::Delay;
    let delays = [
        Delay::bpr(3.0, 40.0, 0.15, 2.7),
        Delay::two_part_bpr(3.0, 40.0, 0.15, 2.7),
        Delay::inrets(3.0, 40.0, 0.6),
        // Without optimisation, the parser needs more stack than a test's thread has.
        (crate::halt::workers(1).unwrap()).install(|| {
            Delay::formula("t0 * (1 + alpha * x^beta) + exp(x) - 1", 3.0, 40.0, 0.15, 2.7).unwrap()
        }),
        Delay::conical(3.0, 40.0, 4.0),
        Delay::akcelik(3.0, 40.0, 60.0, 0.4),
    ];
    for (delay, (preload, is_marginal)) in delays
        .iter()
        .flat_map(|delay| [(0.0, false), (7.0, false), (0.0, true), (7.0, true)].map(|case| (delay, case)))
    {
        let law = Law { shape: delay.shape(), preload, is_marginal };
        assert!(law.integral(0.0) == 0.0 && (delay.time(0.0) - 3.0).abs() < 1e-14);
        for flow in [1.0, 35.0, 90.0] {
            let derivative = |f: &dyn Fn(f64) -> f64| (f(flow + 1e-4) - f(flow - 1e-4)) / 2e-4;
            let (time, slope) = law.time_and_slope(flow);
            assert!((derivative(&|flow| law.integral(flow)) - time).abs() < 1e-7 * time, "{law:?}");
            assert!((derivative(&|flow| law.time_and_slope(flow).0) - slope).abs() < 1e-6 * slope, "{law:?}");
        }
    }
}
