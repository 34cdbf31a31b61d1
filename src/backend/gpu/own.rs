//! Checks a user's WGSL on the host, so that a mistake in it is an error and not a lost device.

use wgpu::naga::front::wgsl::parse_str;
use wgpu::naga::valid::{Capabilities, ValidationFlags, Validator};

use super::source::{Input, Map, Real, Shader};
use crate::backend::kernels::EVALUATE;
use crate::error::{Error, Result};
use crate::problem::{Curve, OwnFunction};

pub(crate) fn validate_own(own: &'static OwnFunction) -> Result<()> {
    let Some(source) = own.wgsl else { return Ok(()) };
    let (curve, inputs) = (Some(Curve::Own(own)), vec![Input::Vector; 5]);
    let shader =
        Shader::Map(Map { kernel: EVALUATE, curve, scalars: 1, inputs, outputs: 1, subgroups: false });
    for real in [Real::F32, Real::F64] {
        let text = shader.text(real);
        let start = text.rfind(source).unwrap_or_default();
        let blame = |cause: String, offset: Option<u32>| {
            let before = offset.and_then(|offset| source.get(..(offset as usize).checked_sub(start)?));
            let place = before.map_or_else(
                || "which must define `fn derivatives(t: real, y: real) -> vec3<real>`".to_owned(),
                |before| format!("line {}", 1 + before.matches('\n').count()),
            );
            Error::input(format!("its WGSL, {place}: {cause} (with real = f{})", 8 * real.bytes()))
        };
        let module = parse_str(&text).map_err(|error| {
            blame(error.message().to_owned(), error.location(&text).map(|place| place.offset))
        })?;
        Validator::new(ValidationFlags::all(), Capabilities::FLOAT64 | Capabilities::SHADER_INT64)
            .validate(&module)
            .map_err(|error| {
                let causes =
                    std::iter::successors(Some(error.as_inner() as &dyn std::error::Error), |cause| {
                        cause.source()
                    });
                let offset = error.spans().last().map(|span| span.0.location(&text).offset);
                blame(causes.last().map(ToString::to_string).unwrap_or_default(), offset)
            })?;
    }
    Ok(())
}
