//! Every shader passes naga, and translates for Vulkan and for Metal.

use std::process::Command;

use naga::back::{msl, spv};
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};

use super::elementwise::CURVES;
use crate::backend::gpu::Real;
use crate::backend::gpu::runs::Run;
use crate::backend::gpu::source::{Input, Map, Shader};
use crate::backend::gpu::stream::{REALS, WORDS};
use crate::backend::gpu::{Program, program};
use crate::backend::kernels::ALL;

pub(super) fn every_shader() -> Vec<Shader> {
    let teams = |&program: &&'static Program| {
        let lanes = if program.text.contains("LANES") { &[1, 2, 16, 32, 256][..] } else { &[1] };
        lanes.iter().map(|&lanes| program.in_teams_of(lanes))
    };
    let mut shaders: Vec<_> = program::ALL.iter().flat_map(teams).collect();
    for &kernel in ALL {
        let [scalars, inputs, outputs] = kernel.arguments.map(<[_]>::len);
        let curves =
            if kernel.takes_curve { CURVES.map(|(curve, _)| Some(curve)).to_vec() } else { vec![None] };
        let map = |curve, subgroups| {
            Shader::Map(Map {
                kernel,
                curve,
                scalars,
                inputs: vec![Input::Vector; inputs],
                outputs,
                subgroups,
            })
        };
        shaders.extend((!kernel.folds.is_empty()).then(|| map(curves[0], true)));
        shaders.extend(curves.into_iter().map(|curve| map(curve, false)));
    }
    shaders
}

fn parse(shader: &Shader, real: Real) -> naga::Module {
    let text = shader.text(real);
    naga::front::wgsl::parse_str(&text).unwrap_or_else(|error| panic!("{}", error.emit_to_string(&text)))
}

pub(super) fn name(shader: &Shader) -> &'static str {
    if let Shader::Map(map) = shader { map.kernel.name } else { shader.entry_point() }
}

/// The valid module of the shader's entry point alone, as wgpu hands it to a translator.
pub(super) fn validated(shader: &Shader, real: Real) -> (naga::Module, ModuleInfo) {
    let mut module = parse(shader, real);
    module.entry_points.retain(|entry| entry.name == shader.entry_point());
    assert_eq!(module.entry_points.len(), 1);
    let mut capabilities = Capabilities::empty();
    capabilities.set(Capabilities::FLOAT64 | Capabilities::SHADER_INT64, real == Real::F64);
    capabilities.set(Capabilities::SUBGROUP, matches!(shader, Shader::Map(map) if map.subgroups));
    let validate =
        |module: &_| Validator::new(ValidationFlags::all(), capabilities).validate(module).unwrap();
    validate(&module);
    naga::compact::compact(&mut module, naga::compact::KeepUnused::No);
    let info = validate(&module);
    (module, info)
}

#[test]
fn every_shader_validates_and_translates() {
    let folder = tempfile::tempdir().unwrap();
    for (shader, real) in every_shader().iter().flat_map(|shader| [(shader, Real::F32), (shader, Real::F64)])
    {
        let (module, info) = validated(shader, real);
        let options = spv::Options { lang_version: (1, 3), ..Default::default() };
        let words = spv::write_vec(&module, &info, &options, None).unwrap();
        let file = folder.path().join(format!("{}-{real:?}.spv", name(shader)));
        std::fs::write(&file, bytemuck::cast_slice(&words)).unwrap();
        // Khronos's validator is stricter than naga and than the software adapter.
        assert_accepted(Command::new("spirv-val").args(["--target-env", "vulkan1.1"]).arg(file));
        if real == Real::F32 {
            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, metal) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(metal.entry_point_names[0].is_ok(), "{:?}", metal.entry_point_names);
        }
    }
}

/// Runs another's compiler or validator, if it is there.
pub(super) fn assert_accepted(command: &mut Command) {
    match command.output() {
        Ok(verdict) => {
            let said = [verdict.stdout, verdict.stderr].concat();
            assert!(verdict.status.success(), "{command:?}: {}", String::from_utf8_lossy(&said))
        }
        Err(_) if std::env::var_os("DIKIN_REQUIRE_GPU").is_none() => {
            eprintln!("skipped: there is no {}", command.get_program().display())
        }
        Err(error) => panic!("DIKIN_REQUIRE_GPU is set, but {command:?} does not run: {error}"),
    }
}

#[test]
fn every_shader_fits_the_limits_that_all_adapters_offer() {
    let most = wgpu::Limits::default().max_storage_buffers_per_shader_stage as usize;
    assert!(every_shader().iter().all(|shader| shader.writes().len() <= most));
    assert!(ALL.iter().all(|kernel| kernel.arguments[0].len() + kernel.arguments[1].len() <= REALS));
}

/// The offsets of a shader struct's members, and its size.
fn layout(module: &naga::Module, name: &str) -> (Vec<usize>, usize) {
    let (_, found) = module.types.iter().find(|(_, kind)| kind.name.as_deref() == Some(name)).unwrap();
    let naga::TypeInner::Struct { members, span } = &found.inner else { panic!("{name} is not a struct") };
    (members.iter().map(|member| member.offset as usize).collect(), *span as usize)
}

#[test]
fn the_host_and_the_shaders_agree_on_layouts() {
    use std::mem::offset_of;
    for real in [Real::F32, Real::F64] {
        let module = parse(&program::SPARSE.alone(), real);
        assert_eq!(layout(&module, "Arguments"), (vec![0, 4 * WORDS], 4 * WORDS + real.bytes() * REALS));
        let run = vec![
            offset_of!(Run, start),
            offset_of!(Run, end),
            offset_of!(Run, result),
            offset_of!(Run, first),
        ];
        assert_eq!(layout(&module, "Run"), (run, size_of::<Run>()));
    }
}
