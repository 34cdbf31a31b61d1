//! Which kind of file a path names.

use std::path::Path;

/// The extension in lower case, looking past `.gz`.
pub(super) fn extension(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.strip_suffix(".gz")
        .unwrap_or(&name)
        .rsplit_once('.')
        .map_or(String::new(), |(_, extension)| extension.to_owned())
}

#[cfg(not(feature = "formats"))]
pub(super) fn without_formats() -> crate::Error {
    crate::Error::input("this build of dikin lacks the feature `formats`, which this kind of file needs")
}
