// An ME unit: the Montgomery ladder over one segment of the exponent, top bit first.
//
//   bit 0: (S, Z) <- (S S, S Z)        bit 1: (S, Z) <- (S Z, Z Z)
//
// X holds whichever is to be squared and Y the other, so every step computes X X and Y X, both
// multipliers share one serial operand, and a bit only decides whether the results change places.
// A step takes Words + 3 cycles. Numbers are in MM_H's digits, and below 2M.
module mesa_me #(
    parameter int Words = 130,
    parameter int Steps = 342
) (
    input logic clk_i,
    input logic rst_i,

    // In the last unit the last step, whose bit must be 0, multiplies by 1 instead.
    input logic                                    last_i,
    input logic [                       Steps-1:0] segment_i,
    input logic [(Words-2)*mesa_pkg::WordBits-1:0] scaled_i,

    input  logic [Words*mesa_pkg::DigitBits-1:0] s_i,
    input  logic [Words*mesa_pkg::DigitBits-1:0] z_i,
    input  logic                                 valid_i,
    output logic                                 ready_o,

    output logic [Words*mesa_pkg::DigitBits-1:0] s_o,
    output logic [Words*mesa_pkg::DigitBits-1:0] z_o,
    output logic                                 valid_o,
    input  logic                                 ready_i,

    output logic busy_o
);
  localparam int WordBits = mesa_pkg::WordBits;
  localparam int Bits = Words * mesa_pkg::DigitBits;
  localparam int Spare = Words * WordBits;  // where a number's spare bits begin
  localparam int StepBits = $clog2(Steps + 1);
  localparam int CycleBits = $clog2(Words + 3);

  logic [StepBits-1:0] steps_left_q;  // not yet begun
  logic [CycleBits-1:0] cycle_q;
  logic products_ready_q, advance;

  assign ready_o = !busy_o && !valid_o;
  assign advance = products_ready_q || valid_i && ready_o;

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      busy_o <= 1'b0;
      valid_o <= 1'b0;
      steps_left_q <= StepBits'(Steps);
    end else if (advance) begin
      busy_o <= steps_left_q != '0;
      valid_o <= steps_left_q == '0;
      steps_left_q <= steps_left_q == '0 ? StepBits'(Steps) : steps_left_q - 1'b1;
    end else if (ready_i) begin
      valid_o <= 1'b0;
    end
    cycle_q <= busy_o && !products_ready_q ? cycle_q + 1'b1 : '0;
    products_ready_q <= !rst_i && busy_o && cycle_q == CycleBits'(Words + 1);
  end

  // X and Y change places when the coming bit differs from the one before. A zero on either side
  // of the segment makes (X, Y) = (S, Z) on the way in and on the way out.
  logic [Steps:0] swaps;
  logic swap_q;
  assign swaps = {segment_i, 1'b0} ^ {1'b0, segment_i};

  always_ff @(posedge clk_i) swap_q <= swaps[steps_left_q];

  logic [Bits-1:0] x_q, y_q, serial_q, square, product;
  assign s_o = x_q;
  assign z_o = y_q;

  function automatic logic [Bits-1:0] pick(logic swap);
    if (busy_o) pick = swap ? product : square;
    else pick = swap ? z_i : s_i;
  endfunction

  always_ff @(posedge clk_i) begin
    if (rst_i) begin
      x_q <= '0;
      y_q <= '0;
      serial_q <= '0;
    end else if (advance) begin
      x_q <= pick(swap_q);
      y_q <= pick(!swap_q);
      if (steps_left_q == '0) serial_q <= '0;
      else if (last_i && steps_left_q == StepBits'(1)) serial_q <= Bits'(1);
      else serial_q <= pick(swap_q);
    end else begin
      serial_q <= {serial_q[Bits-1:Spare] >> 1, serial_q[Spare-1:0] >> WordBits};
    end
  end

  mesa_mm_h #(
      .Words(Words)
  ) u_square (
      .clk_i,
      .clear_i  (products_ready_q || !busy_o),
      .a_i      (x_q),
      .b_i      ({serial_q[Spare], serial_q[WordBits-1:0]}),
      .scaled_i,
      .product_o(square)
  );

  mesa_mm_h #(
      .Words(Words)
  ) u_product (
      .clk_i,
      .clear_i  (products_ready_q || !busy_o),
      .a_i      (y_q),
      .b_i      ({serial_q[Spare], serial_q[WordBits-1:0]}),
      .scaled_i,
      .product_o(product)
  );

endmodule
