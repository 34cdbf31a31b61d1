//! What DirectX 12 asks of the shaders, beyond being valid WGSL.

use std::process::Command;

use naga::back::hlsl;
use naga::valid::{Capabilities, ModuleInfo, ValidationFlags, Validator};
use naga::{AddressSpace, Expression, Module, TypeInner};

use super::shaders::{assert_accepted, every_shader, name, validated};
use crate::backend::gpu::Real;
use crate::backend::gpu::source::Shader;

/// The HLSL that wgpu would compile, and its entry point.
fn translate(module: &Module, info: &ModuleInfo, shader_model: hlsl::ShaderModel) -> (String, String) {
    let special_constants_binding = Some(hlsl::BindTarget { space: 1, ..Default::default() });
    let (options, mut text) =
        (hlsl::Options { shader_model, special_constants_binding, ..Default::default() }, String::new());
    let names =
        hlsl::Writer::new(&mut text, &options, &Default::default()).write(module, info, None).unwrap();
    (text, names.entry_point_names[0].clone().unwrap())
}

/// HLSL has no input for the number of workgroups, so naga declares it as a second `SV_GroupID`, and puts the true
/// number only where an entry point reads it directly. A struct's member keeps the id.
fn takes_the_groups_id_for_their_number(hlsl: &str) -> bool {
    let members = |after: &str| after.split_once("};").unwrap().0.matches(": SV_GroupID").count();
    hlsl.split("struct ").skip(1).any(|after| members(after) > 1)
}

/// FXC, which wgpu uses unless it finds `dxcompiler.dll`, cannot address a vector's component or a matrix's column by
/// a variable. Storage buffers are arrays of bytes to it, and so are exempt.
fn addresses_a_component_by_a_variable(module: &Module, info: &ModuleInfo) -> bool {
    let functions = module.functions.iter().map(|(handle, function)| (function, &info[handle]));
    functions.chain([(&module.entry_points[0].function, info.get_entry_point(0))]).any(|(function, info)| {
        function.expressions.iter().any(|(_, expression)| {
            let &Expression::Access { base, .. } = expression else { return false };
            let pointer = info[base].ty.inner_with(&module.types);
            let is_writable = matches!(
                pointer.pointer_space(),
                Some(AddressSpace::Function | AddressSpace::Private | AddressSpace::WorkGroup)
            );
            is_writable
                && pointer.pointer_base_type().is_some_and(|pointee| {
                    matches!(
                        pointee.inner_with(&module.types),
                        TypeInner::Vector { .. } | TypeInner::Matrix { .. }
                    )
                })
        })
    })
}

#[test]
fn every_shader_is_right_in_hlsl_and_compiles() {
    let folder = tempfile::tempdir().unwrap();
    for shader in every_shader() {
        let ((module, info), name) = (validated(&shader, Real::F32), name(&shader));
        // FXC ends at model 5.1, and there wgpu offers no subgroups.
        let has_subgroups = matches!(&shader, Shader::Map(map) if map.subgroups);
        let model = if has_subgroups { hlsl::ShaderModel::V6_0 } else { hlsl::ShaderModel::V5_1 };
        let (text, entry_point) = translate(&module, &info, model);
        assert!(!takes_the_groups_id_for_their_number(&text), "{name}:\n{text}");
        assert!(!addresses_a_component_by_a_variable(&module, &info), "{name}:\n{text}");
        let file = folder.path().join(format!("{name}.hlsl"));
        std::fs::write(&file, text).unwrap();
        let mut glslang = Command::new("glslangValidator");
        glslang.args(["-D", "--target-env", "vulkan1.1", "-S", "comp", "-e", &entry_point, "-o"]);
        assert_accepted(glslang.arg(file.with_extension("spv")).arg(file));
    }
}

#[test]
fn both_faults_are_found_in_shaders_that_have_them() {
    let faults = |member: &str, statement: &str| {
        let module = naga::front::wgsl::parse_str(&format!(
            "struct Place {{ @builtin(workgroup_id) group: vec3<u32>, {member} other: vec3<u32> }}
            @group(0) @binding(0) var<storage, read_write> out: vec3<u32>;
            fn work(place: Place) {{ var own = place.other; {statement} out = own; }}
            @compute @workgroup_size(1) fn main(place: Place) {{ work(place); }}"
        ))
        .unwrap();
        let info = Validator::new(ValidationFlags::all(), Capabilities::empty()).validate(&module).unwrap();
        let (text, _) = translate(&module, &info, hlsl::ShaderModel::V5_1);
        [takes_the_groups_id_for_their_number(&text), addresses_a_component_by_a_variable(&module, &info)]
    };
    assert_eq!(faults("@builtin(local_invocation_id)", "own[1] = 0u;"), [false, false]);
    assert_eq!(faults("@builtin(num_workgroups)", "own[1] = 0u;"), [true, false]);
    assert_eq!(faults("@builtin(local_invocation_id)", "own[place.group.x] = 0u;"), [false, true]);
}
