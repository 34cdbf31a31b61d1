//! What an element-wise kernel does for one element, read from its shader. So no count can fall behind the code.

use wgpu::naga::{
    self, BinaryOperator, Block, Expression, Function, Literal, MathFunction, Module, Statement,
};

use super::source::Real;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Arithmetic {
    /// On the dearest way through the kernel. An addition goes with a multiplication where there is one.
    pub multiply_adds: usize,
    /// The outputs whose old values it reads.
    pub updated: usize,
}

/// Multiplications, additions, and other work in the time of those.
type Counts = [usize; 3];

fn total([multiplications, additions, others]: Counts) -> usize {
    multiplications.max(additions) + others
}

struct Walk<'a> {
    module: &'a Module,
    function: &'a Function,
    real: Real,
}

impl Walk<'_> {
    fn literal(&self, expression: naga::Handle<Expression>) -> Option<Literal> {
        match self.function.expressions[expression] {
            Expression::Literal(literal) => Some(literal),
            Expression::Constant(own) => {
                match self.module.global_expressions[self.module.constants[own].init] {
                    Expression::Literal(literal) => Some(literal),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn expression(&self, expression: &Expression) -> Counts {
        match expression {
            Expression::Binary { op: BinaryOperator::Multiply, .. } => [1, 0, 0],
            Expression::Binary { op: BinaryOperator::Add | BinaryOperator::Subtract, .. } => [0, 1, 0],
            Expression::Binary { op: BinaryOperator::Divide, .. }
            | Expression::Math { fun: MathFunction::Sqrt, .. } => [0, 0, self.real.division()],
            Expression::Math { fun: MathFunction::Abs, .. } => [0; 3],
            Expression::Math { .. } => [0, 0, 1],
            _ => [0; 3],
        }
    }

    /// The trips of a loop that counts up to a number. Any other is taken to make one.
    fn trips(&self, body: &Block) -> usize {
        let bound = |statement: &Statement| {
            let &Statement::If { condition, .. } = statement else { return None };
            let Expression::Binary { right, .. } = self.function.expressions[condition] else { return None };
            if let Literal::I32(trips) = self.literal(right)? { usize::try_from(trips).ok() } else { None }
        };
        body.iter().find_map(bound).unwrap_or(1)
    }

    fn block(&self, block: &Block) -> Counts {
        let mut counts = [0; 3];
        let mut add = |own: Counts| counts = [0, 1, 2].map(|k| counts[k] + own[k]);
        for statement in block {
            match statement {
                Statement::Emit(range) => {
                    range.clone().for_each(|own| add(self.expression(&self.function.expressions[own])))
                }
                Statement::Block(inner) => add(self.block(inner)),
                Statement::Loop { body, .. } => add(self.block(body).map(|count| count * self.trips(body))),
                Statement::If { condition, accept, reject } => add(match self.literal(*condition) {
                    Some(Literal::Bool(holds)) => self.block(if holds { accept } else { reject }),
                    _ => std::cmp::max_by_key(self.block(accept), self.block(reject), |&own| total(own)),
                }),
                &Statement::Call { function, .. } => {
                    let function = &self.module.functions[function];
                    add(Self { function, ..*self }.block(&function.body))
                }
                _ => {}
            }
        }
        counts
    }

    /// Whether the function loads from the pointer that is its argument at this place, or hands it to one that does.
    fn loads(&self, place: usize) -> bool {
        let is_it = |own: naga::Handle<Expression>| matches!(self.function.expressions[own], Expression::FunctionArgument(own) if own as usize == place);
        let hands_on = |statement: &Statement| {
            let Statement::Call { function, arguments, .. } = statement else { return false };
            let callee = Self { function: &self.module.functions[*function], ..*self };
            arguments.iter().position(|&own| is_it(own)).is_some_and(|place| callee.loads(place))
        };
        self.function
            .expressions
            .iter()
            .any(|own| matches!(own.1, &Expression::Load { pointer } if is_it(pointer)))
            || self.function.body.iter().any(hands_on)
    }
}

impl Arithmetic {
    /// For the function of this name, whose outputs are its last arguments.
    pub(crate) fn of(module: &Module, name: &str, outputs: usize, real: Real) -> Self {
        let mut functions = module.functions.iter().map(|own| own.1);
        let function =
            functions.find(|own| own.name.as_deref() == Some(name)).expect("a kernel is in its shader");
        let (walk, count) = (Walk { module, function, real }, function.arguments.len());
        Self {
            multiply_adds: total(walk.block(&function.body)),
            updated: (count - outputs..count).filter(|&place| walk.loads(place)).count(),
        }
    }
}

#[test]
fn divisions_loops_calls_and_updated_outputs_are_counted() {
    let text = "
        const DOUBLE = false;
        fn step(t: f32, out: ptr<function, f32>) { *out += t * t; }
        fn kernel(t: f32, first: ptr<function, f32>, second: ptr<function, f32>) {
            var own = t;
            for (var k = 0; k < 5; k++) { own = own * t + 1.0; }
            if DOUBLE { own = own / t / t; }
            *first = own / t;
            step(own, second);
        }";
    let module = naga::front::wgsl::parse_str(text).unwrap();
    for real in [Real::F32, Real::F64] {
        let expected = Arithmetic { multiply_adds: 6 + real.division(), updated: 1 };
        assert_eq!(Arithmetic::of(&module, "kernel", 2, real), expected);
    }
}
