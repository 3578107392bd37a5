#pragma once

namespace catebounds {

bool has_openmp();

/// The threads that a call may use. A request of zero means OpenMP's default, held to the
/// container's CPU quota. Always one in a forked child and in a build without OpenMP.
int usable_threads(int requested);

}  // namespace catebounds
