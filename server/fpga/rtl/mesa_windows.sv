// One ME unit's segment of the exponentiation, in fixed windows of four bits. The whole program
// starts from X = c^16 and a table of c^1 to c^16:
//
//   the top window       X <- X c^(window + 1)
//   each other window    X <- X X four times, and then X <- X c^(window + 1)
//   one last step        X <- X 1, which leaves Montgomery form
//
// So no step needs the number 1 in Montgomery form, nor does any leave a product unused. The host
// chooses the windows to make the exponent a multiple of p - 1, or of a fast key's short exponent.
// A unit goes on from wherever the one before it stopped, so segments may have any length.
//
// Every step reads one of the table's 16 slots, and the next unit copies what is read. The steps
// that need no slot take them in turn, so any 20 steps pass on the whole table.
module mesa_windows #(
    parameter int Windows = 256  // of a full pass; a power of two
) (
    input logic clk_i,
    input logic rst_i,

    input logic [8*Windows-1:0] exponents_i,  // {the short pass's windows, the full pass's}

    input  logic                              load_i,
    input  logic [mesa_pkg::PositionBits-1:0] position_i,
    input  logic                              advance_i,
    output logic [mesa_pkg::PositionBits-1:0] position_o,
    output logic                              short_o,

    output logic       square_o,
    output logic       leave_o,
    output logic       idle_o,    // the program is over
    output logic [3:0] slot_o
);
  localparam int IndexBits = $clog2(Windows);

  // The index counts down, and ends below zero.
  logic [mesa_pkg::WindowCountBits-1:0] index_q;
  logic [2:0] phase_q;
  logic [3:0] window_q, turn_q;
  logic over, multiplying;

  assign position_o = {short_o, index_q, phase_q, window_q};
  assign over = index_q[mesa_pkg::WindowCountBits-1];
  assign multiplying = phase_q == 3'd4;

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      {short_o, index_q, phase_q, window_q} <= '0;
    end else if (load_i) begin
      {short_o, index_q, phase_q, window_q} <= position_i;
    end else begin
      window_q <= exponents_i[{short_o, index_q[IndexBits-1:0], 2'b0}+:4];
      if (advance_i && multiplying) index_q <= index_q - 1'b1;
      if (advance_i && !idle_o) phase_q <= multiplying ? '0 : phase_q + 1'b1;
    end

    if (rst_i) turn_q <= '0;
    else if (advance_i && !multiplying) turn_q <= turn_q + 1'b1;
  end

  assign square_o = !multiplying && !over;
  assign leave_o = over && phase_q == '0;
  assign idle_o = over && !leave_o;
  assign slot_o = multiplying ? window_q : turn_q;

endmodule
