//! The dual step of groups that lie in layers, as those of total variation do.

use crate::backend::LayeredStep;
use crate::parallel;
use crate::simd::vectorised;

/// The groups of a task, whose layers stay in a core's cache between its two passes.
const GROUPS: usize = 1 << 11;

/// Of one layer: the image, any centre, and y.
type Layer<'a> = (&'a [f64], Option<&'a [f64]>, &'a mut [f64]);

vectorised! {
    fn advance(_simd; reach: f64, lengths: &'a [f64], radii: &'a [f64], layers: Vec<Layer<'a>>) {
        let (len, zeros, mut shares) = (radii.len(), [0.0; GROUPS], [0.0; GROUPS]);
        let (lengths, shares) = (&lengths[..len], &mut shares[..len]);
        for (image, centre, y) in &layers {
            let (image, centre, y) = (&image[..len], &centre.unwrap_or(&zeros)[..len], &y[..len]);
            for k in 0..len {
                let point = y[k] - lengths[k] * (image[k] - centre[k]);
                shares[k] += point * point;
            }
        }
        for k in 0..len {
            let share = radii[k] / shares[k].sqrt();
            shares[k] = if share < 1.0 { share } else { 1.0 };
        }
        for (image, centre, y) in layers {
            let (image, centre, y) = (&image[..len], &centre.unwrap_or(&zeros)[..len], &mut y[..len]);
            for k in 0..len {
                y[k] += reach * (shares[k] * (y[k] - lengths[k] * (image[k] - centre[k])) - y[k]);
            }
        }
    }
}

pub(super) fn step(LayeredStep { reach, image, centre, lengths, radii }: LayeredStep<'_>, y: &mut [f64]) {
    let (centre, [image, lengths, radii]) =
        (centre.map(|own| own.host()), [image, lengths, radii].map(|own| own.host()));
    let mut layers = Vec::from_iter(y.chunks_mut(radii.len()).map(|layer| layer.chunks_mut(GROUPS)));
    let tasks = (0..radii.len()).step_by(GROUPS).map(|first| {
        let own = (first..).step_by(radii.len()).zip(&mut layers).filter_map(|(start, layer)| {
            Some((&image[start..], centre.map(|own| &own[start..]), layer.next()?))
        });
        (first, Vec::from_iter(own))
    });
    parallel::for_each(tasks, |(first, layers)| {
        advance(reach, &lengths[first..], &radii[first..radii.len().min(first + GROUPS)], layers)
    });
}
