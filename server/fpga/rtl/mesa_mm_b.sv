// MM_B: the radix-2 Montgomery product a b / 2^steps, in carry-save form and without DSPs.
//
// Takes one bit of a in each step, from the lowest; a may have any length. With b below the
// modulus, the product is below twice the modulus.
module mesa_mm_b #(
    parameter int Width = 2048
) (
    input logic clk_i,
    input logic rst_i,
    input logic clear_i,
    input logic step_i,
    input logic settle_i,  // hold it after the last step, to add up the two halves

    input  logic             a_i,
    input  logic [Width-1:0] b_i,
    input  logic [Width-1:0] modulus_i,  // odd
    output logic [  Width:0] product_o,
    output logic             done_o
);
  // The running value is sum_q + carry_q, below 2^(Width+1).
  logic [Width:0] sum_q, carry_q;

  // Two rows of full adders: one adds a b, and one the modulus if that makes the value even.
  logic [Width:0] multiple, sum, carry;
  logic [Width+1:0] odd_sum, odd_carry, reducer;

  always_comb begin
    multiple = a_i ? {1'b0, b_i} : '0;
    sum = sum_q ^ carry_q ^ multiple;
    carry = sum_q & carry_q | (sum_q | carry_q) & multiple;
    odd_sum = {1'b0, sum};
    odd_carry = {carry, 1'b0};
    reducer = sum[0] ? {2'b0, modulus_i} : '0;
  end

  always_ff @(posedge clk_i) begin
    if (rst_i || clear_i) begin
      sum_q   <= '0;
      carry_q <= '0;
    end else if (step_i) begin
      sum_q   <= (Width + 1)'((odd_sum ^ odd_carry ^ reducer) >> 1);
      carry_q <= (Width + 1)'(odd_sum & odd_carry | (odd_sum | odd_carry) & reducer);
    end
  end

  logic unused_carry;

  mesa_adder #(
      .Width(Width + 1)
  ) u_settle (
      .clk_i,
      .rst_i,
      .run_i(settle_i),
      .a_i  (sum_q),
      .b_i  (carry_q),
      .sum_o({unused_carry, product_o}),
      .done_o
  );

endmodule
