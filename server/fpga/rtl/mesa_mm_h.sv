// MM_H: the word-serial Montgomery product a b / R_H modulo M, on two DSP48E1 a column.
//
// M's low word is -1, so the quotient q is simply the sum's low word, and a cycle computes
//
//   T <- (T >> 16) + q (M + 1) / 2^16 + a b_i
//
// Each column keeps its own carries, and the shift passes them on one place, so no carry chain is
// longer than a column. There is no final subtraction: a, b < 2M and R_H > 4M give less than 2M.
//
// Clear it, hold a, and give b's digits from the lowest, with zeros before and after. The product
// shows Words + 2 cycles after the first digit, for one cycle.
module mesa_mm_h #(
    parameter int Words = 130
) (
    input logic clk_i,
    input logic clear_i,

    input  logic [   Words*mesa_pkg::DigitBits-1:0] a_i,
    input  logic [         mesa_pkg::DigitBits-1:0] b_i,
    input  logic [(Words-2)*mesa_pkg::WordBits-1:0] scaled_i,  // (M + 1) / 2^16
    output logic [   Words*mesa_pkg::DigitBits-1:0] product_o
);
  localparam int WordBits = mesa_pkg::WordBits;
  localparam int DigitBits = mesa_pkg::DigitBits;
  localparam int Spare = Words * WordBits;  // where a number's spare bits begin

  // With digits below 2^17, a column stays below 2^34 + 2^32 and `shifted` below 2^19.
  //
  // The product's digits are below 2^17 again. b < 2M makes b's top digit 0 or 1, so that step
  // leaves columns below 2^32 + 2^19 and `shifted` below 2^17 + 8. The step after it adds only
  // q times a word, and leaves at most 2^16 above each column's low word.
  localparam int SumBits = 35;
  localparam int ShiftedBits = SumBits - WordBits;

  logic [WordBits-1:0] low[Words+1];
  logic [WordBits-1:0] quotient;
  assign low[Words] = '0;
  assign quotient = low[0];
  assign product_o[0+:WordBits] = low[0];
  assign product_o[Spare] = 1'b0;

  for (genvar j = 0; j < Words; j++) begin : g_column
    logic [WordBits-1:0] scaled;
    logic [2*DigitBits-1:0] partial_q;
    logic [SumBits-1:0] sum_q;
    logic [ShiftedBits-1:0] shifted;

    if (j < Words - 2) begin : g_scaled
      assign scaled = scaled_i[j*WordBits+:WordBits];
    end else begin : g_above_scaled
      assign scaled = '0;
    end

    assign low[j]  = sum_q[WordBits-1:0];
    assign shifted = sum_q[SumBits-1:WordBits] + ShiftedBits'(low[j+1]);

    // Bracketed so that each addition falls to the adder behind one of the multipliers.
    always_ff @(posedge clk_i) begin
      partial_q <= {a_i[Spare+j], a_i[j*WordBits+:WordBits]} * b_i;
      sum_q <= clear_i ? '0 : quotient * scaled + (SumBits'(partial_q) + SumBits'(shifted));
    end

    if (j < Words - 1) begin : g_digit
      assign product_o[(j+1)*WordBits+:WordBits] = shifted[WordBits-1:0];
      assign product_o[Spare+j+1] = shifted[WordBits];
    end
  end

endmodule
