// A judgment: reduces a value below twice the modulus. It subtracts whether or not it needs to.
module mesa_judge #(
    parameter int Width = 2048
) (
    input logic clk_i,
    input logic rst_i,
    input logic run_i,  // hold it, and the inputs, for as long as the residue is needed

    input  logic [  Width:0] value_i,
    input  logic [Width-1:0] modulus_i,
    output logic [Width-1:0] residue_o,
    output logic             done_o
);
  logic [Width-1:0] difference;
  logic no_borrow;

  mesa_adder #(
      .Width   (Width),
      .Subtract(1'b1)
  ) u_subtract (
      .clk_i,
      .rst_i,
      .run_i,
      .a_i  (value_i[Width-1:0]),
      .b_i  (modulus_i),
      .sum_o({no_borrow, difference}),
      .done_o
  );

  assign residue_o = value_i[Width] || no_borrow ? difference : value_i[Width-1:0];

endmodule
