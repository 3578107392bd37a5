#pragma once

#include "data/row_store.hpp"
#include "paths/lattice.hpp"
#include "runtime/execution.hpp"

namespace catebounds {

/// Adds column `which` of rows [first, last) to a table of three columns, leaving out the rows that
/// the lattice does not hold. The rows of a cell share their nodes, so they are spread together,
/// as products of matrices.
void spread_by_cells(const Lattice& lattice, const RowStore& rows, std::size_t first,
                     std::size_t last, std::size_t which, double* table, const Routines& simd,
                     Execution& execution);

}  // namespace catebounds
